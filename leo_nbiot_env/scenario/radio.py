"""The sections of a scenario that describe its radio. docs/radio.md explains them."""

from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from leo_nbiot_env.scenario.fields import Decibels, Real, Section, Whole
from leo_nbiot_env.standard import (
    ONE_TONE_SNR_DB,
    REPETITION_GAIN_DB,
    RU_SUBFRAMES,
    SUBCARRIERS,
)

Repetitions = Literal[1, 2, 4, 8, 16, 32, 64, 128]
Milliwatts = Annotated[Real, Field(ge=0, le=1e5)]
NARROW_KHZ, WIDE_KHZ = 3.75, 15.0
MAX_SUBCARRIERS = 4 * SUBCARRIERS  # of one carrier
MAX_CARRIERS = 16  # an anchor and 15 others (TS 36.331, SIB22-NB)
MAX_BEAM_SUBCARRIERS = MAX_CARRIERS * MAX_SUBCARRIERS


class Radio(Section):
    """A beam's carriers and its phases. `subcarriers` and `grants_per_s` are of each carrier."""

    phase_subframes: Whole = Field(default=3600, ge=RU_SUBFRAMES, le=16_000)
    idle_subframes: Whole = Field(default=0, ge=0, le=600_000)
    subcarriers: Whole = Field(default=SUBCARRIERS, ge=1, le=MAX_SUBCARRIERS)
    carrier_ghz: Real = Field(default=2.0, ge=0.1, le=40)
    coverage_time: Literal["left", "whole-pass"] = "left"
    subcarrier_khz: Real = WIDE_KHZ
    max_repetitions: Repetitions = 1
    device_category: Literal["NB1", "NB2"] = "NB2"
    several_blocks: bool = False
    grants_per_s: Real | None = Field(default=None, gt=0, le=1e6)
    harq_processes: Literal[1, 2] | None = None  # None: a device's blocks need no gaps
    round_trip_ms: Real = Field(default=25.77, ge=0, le=1000)
    carriers: Whole = Field(default=1, ge=1, le=MAX_CARRIERS)

    @model_validator(mode="before")
    @classmethod
    def _whole_carrier(cls, data: Any) -> Any:
        narrow = isinstance(data, dict) and data.get("subcarrier_khz") == NARROW_KHZ
        return {"subcarriers": MAX_SUBCARRIERS, **data} if narrow else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.subcarrier_khz not in (NARROW_KHZ, WIDE_KHZ):
            raise ValueError(f"subcarrier_khz must be 15 or 3.75, not {self.subcarrier_khz:g}")
        if self.width > SUBCARRIERS:
            raise ValueError(
                f"subcarriers is {self.subcarriers}, and must be at most the limit of "
                f"{SUBCARRIERS}, or of {MAX_SUBCARRIERS} with subcarrier_khz = {NARROW_KHZ}"
            )
        if self.grants_per_phase == 0:
            raise ValueError("grants_per_s allows less than one grant in a phase")
        return self

    @property
    def slot_s(self) -> float:
        return (self.phase_subframes + self.idle_subframes) / 1000

    @property
    def stretch(self) -> int:
        """How many times as long a resource unit is as at 15 kHz."""
        return round(WIDE_KHZ / self.subcarrier_khz)

    @property
    def width(self) -> float:
        """Of one carrier, in subcarriers of 15 kHz."""
        return self.subcarriers / self.stretch

    @property
    def beam_subcarriers(self) -> int:
        """Those of all the carriers, which are numbered on from one carrier to the next."""
        return self.carriers * self.subcarriers

    @property
    def beam_width(self) -> float:
        """Of all the carriers, in subcarriers of 15 kHz."""
        return self.carriers * self.width

    @property
    def grants_per_phase(self) -> int | None:
        """On all the carriers together."""
        if self.grants_per_s is None:
            return None
        return self.carriers * int(self.grants_per_s * self.phase_subframes / 1000 + 1e-9)


class Doppler(Section):
    """Which devices may send together."""

    group_width_km: Real | None = Field(default=None, gt=0)  # on the strip, in place of the limit
    limit_hz: Real = Field(default=1000.0, gt=0)  # on the differential shift within a group
    precompensated: bool = False


class Antenna(NamedTuple):
    g_over_t_db_per_k: float
    aperture_m: float
    beamwidth_deg: float


# 3GPP's S-band reference satellites. Sets 1 and 2 (TR 38.821) are quoted second-hand; Sets 3
# and 4 are from a draft of TR 36.763.
SATELLITE_SETS = {
    1: Antenna(1.1, 2.0, 4.41),
    2: Antenna(-4.9, 1.0, 8.83),
    3: Antenna(-12.8, 0.4, 22.1),
    4: Antenna(-18.6, 0.097, 104.7),
}
_EIRP_DBW_PER_MHZ = {1: 34.0, 2: 28.0, 3: 28.3, 4: 21.45}  # at 600 km


class Link(Section):
    """How position becomes an MCS: the paper's rings, or a link budget."""

    model: Literal["rings", "equal-area-rings", "budget"] | None = None
    satellite_set: Whole = Field(default=4, ge=1, le=4)
    g_over_t_db_per_k: Decibels | None = None
    aperture_m: Real | None = Field(default=None, gt=0, le=100)
    beamwidth_deg: Real | None = Field(default=None, ge=1, le=179)
    eirp_dbw_per_mhz: Decibels | None = None
    device_power_dbm: Decibels = 23.0
    scintillation_loss_db: Decibels = 2.2
    atmosphere_loss_db: Decibels = 0.1
    polarisation_loss_db: Decibels = 3.0
    shadowing_loss_db: Decibels = 3.0
    shadowing_std_db: Real = Field(default=0.0, ge=0, le=15)  # new in each phase
    site_loss_std_db: Real = Field(default=0.0, ge=0, le=15)  # drawn once for each device
    required_snr_db: tuple[Decibels, ...] = Field(
        default=ONE_TONE_SNR_DB, min_length=11, max_length=11
    )
    repetition_gain_db: tuple[Annotated[Real, Field(gt=0, le=10)], ...] = Field(
        default=REPETITION_GAIN_DB, min_length=7, max_length=7
    )
    block_errors: bool = False
    error_slope_db: Real = Field(default=1.0, ge=0.01, le=30)  # for a tenth of the odds

    @field_validator("required_snr_db")
    @classmethod
    def _rising(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if any(later < earlier for earlier, later in pairwise(values)):
            raise ValueError("must not fall from one MCS to the next")
        return values

    @property
    def antenna(self) -> Antenna:
        """The chosen 3GPP set, with any figures that the scenario replaces."""
        given = {name: getattr(self, name) for name in Antenna._fields}
        replaced = {name: value for name, value in given.items() if value is not None}
        return SATELLITE_SETS[self.satellite_set]._replace(**replaced)

    @property
    def downlink_dbw_per_mhz(self) -> float:
        """What the satellite radiates on boresight: the set's figure, unless one is given."""
        given = self.eirp_dbw_per_mhz
        return _EIRP_DBW_PER_MHZ[self.satellite_set] if given is None else given

    def gains_db(self, max_repetitions: int) -> dict[int, float]:
        """What each number of repetitions adds to the SNR."""
        gains = enumerate(accumulate(self.repetition_gain_db, initial=0.0))
        return {2**times: gain for times, gain in gains if 2**times <= max_repetitions}


class Downlink(Section):
    """What the satellite can send. Without this section, signalling costs nothing."""

    subframes_per_s: Real = Field(default=600.0, gt=0, le=1e5)  # that the anchor's broadcasts leave
    noise_figure_db: Decibels = 7.0
    margin_db: Decibels = 2.0  # that short messages need over the SNRs of long blocks
    response_bits: Whole = Field(default=56, ge=1, le=256)  # of a RAR
    msg4_bits: Whole = Field(default=152, ge=1, le=2048)
    release_bits: Whole = Field(default=104, ge=0, le=2048)  # 0: a connection ends for free
    responses_per_message: Whole = Field(default=12, ge=1, le=12)
    answers_collisions: bool = True
    acknowledgements: bool = True  # by the device, of Msg4 and of the release
    shares_power: bool = False  # the carriers divide one carrier's power among them


class Energy(Section):
    """What a device draws. The defaults are second-hand: see docs/validation.md."""

    battery_wh: Real = Field(default=5.0, gt=0, le=1e6)
    sending_mw: Milliwatts = 589.0
    listening_mw: Milliwatts = 80.0
    idle_mw: Milliwatts = 3.1
    sleep_mw: Annotated[Milliwatts, Field(gt=0)] = 0.015
    hot_fix_j: Real = Field(default=0.16, ge=0, le=1e4)
    cold_fix_j: Real = Field(default=4.5, ge=0, le=1e4)
    hot_for_s: Real = Field(default=7200.0, ge=0)  # after a fix, the next one is hot
    positioning: Literal["on-waking", "cheapest"] = "cheapest"
    fix_valid_s: Real = Field(default=60.0, gt=0)  # with the cheapest positioning
    moving_share: Real = Field(default=1.0, ge=0, le=1)  # the others need no new fix
    sync_ms: Real = Field(default=1280.0, ge=0, le=1e6)  # of listening, each time a device wakes
    linger_s: Real = Field(default=20.0, ge=0, le=86_400)  # of idling, before it sleeps again
    look_ms: Real = Field(default=160.0, ge=0, le=1e6)  # of listening, for each measurement
