"""A whole scenario: its sections, the limits across them, and changing it by key."""

import decimal
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.access import Access
from leo_nbiot_env.scenario.draw import DECIDES, Draw
from leo_nbiot_env.scenario.fields import Section, Whole
from leo_nbiot_env.scenario.merging import SET_FIRST, gives, merge, stop_drawing
from leo_nbiot_env.scenario.problems import explain
from leo_nbiot_env.scenario.radio import (
    Doppler,
    Downlink,
    Energy,
    Link,
    Radio,
)
from leo_nbiot_env.scenario.sections import (
    MAX_LISTED_PACKETS,
    REPLACED_BY_A_FILE,
    Fleet,
    Ground,
    Orbits,
    Service,
    Strip,
    Traffic,
)
from leo_nbiot_env.standard import RU_SUBFRAMES

FORMAT_VERSION = 2
MAX_PASSES = 100_000
MAX_GROUPS = 512
MAX_SLOTS = 2 * 10**9
MAX_PACKETS = 10**11
MAX_BURSTS = 100_000
FASTEST_KM_PER_S = 8.6  # range rate that no low orbit exceeds
LIGHT_KM_PER_S = 299_792.458
_DEFAULT_PASSES = 8
_TWO_DIGITS_DOWN = decimal.Context(prec=2, rounding=decimal.ROUND_DOWN)


# These are the sections of `iot-ntn`. docs/validation.md says where their figures come from.
_ON_ORBITS: dict[str, Any] = {
    "traffic": Traffic(header_bytes=29),
    "radio": Radio(
        phase_subframes=3840,
        subcarrier_khz=3.75,
        max_repetitions=32,
        several_blocks=True,
        grants_per_s=750,
        harq_processes=2,
    ),
    "doppler": Doppler(precompensated=True),
    "link": Link(block_errors=True),
    "access": Access(),
    "downlink": Downlink(),
    "energy": Energy(),
}


class Scenario(Section):
    """This is everything about a simulation except the seed and the agent.

    Without `orbits` it has the paper's strip and radio. With them, the sections of the radio that
    are not given are those of `iot-ntn`.
    """

    format_version: Literal[2] = 2
    name: str = Field(default="custom", max_length=200)
    passes: Whole | None = Field(default=None, ge=1, le=MAX_PASSES)
    strip: Strip | None = None
    orbits: Orbits | None = None
    fleet: Fleet = Fleet()
    ground: Ground | None = None
    traffic: Traffic = Traffic()
    radio: Radio = Radio()
    doppler: Doppler = Doppler()
    link: Link = Link()
    access: Access | None = None
    energy: Energy | None = None
    downlink: Downlink | None = None
    service: Service = Service()
    draw: Draw | None = None

    @field_validator("access")
    @classmethod
    def _fit_access(cls, access: Access | None, info: ValidationInfo) -> Access | None:
        return access.fitted_to(info.data["radio"]) if access and "radio" in info.data else access

    @model_validator(mode="before")
    @classmethod
    def _defaults_by_geometry(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("strip") is not None:
            return data
        return {**data, "strip": Strip()} if data.get("orbits") is None else _ON_ORBITS | data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.strip and self.orbits:
            raise ValueError("give either [strip] or [orbits], not both")
        if self.strip and (self.fleet.file or self.has_stations):
            file = "a fleet file" if self.fleet.file else "a file of stations"
            raise ValueError(f"{file} needs orbits: the strip has no latitude or longitude")
        if self.strip and self.phases_per_pass * self.radio.slot_s > self.strip.period_s:
            raise ValueError("a pass would last longer than an orbit: shorten strip.length_km")
        if self.groups > MAX_GROUPS:
            cause = f"doppler.limit_hz at {self.radio.carrier_ghz:g} GHz"
            if self.strip and self.doppler.group_width_km:
                cause = "doppler.group_width_km"
            raise ValueError(f"{cause} gives more than the limit of {MAX_GROUPS} groups")
        if self.end_s / self.radio.slot_s > MAX_SLOTS:
            raise ValueError(
                f"the episode lasts more than the limit of {MAX_SLOTS:.0e} phases' time"
            )
        self._check_radio()
        self._check_draw()
        traffic = self.traffic
        if traffic.deadline_s and traffic.deadline_s < self.radio.phase_subframes / 1000:
            raise ValueError(
                "traffic.deadline_s is shorter than a phase, so no packet could meet it"
            )
        if traffic.bursts and self.end_s / traffic.bursts.mean_interval_s > MAX_BURSTS:
            raise ValueError(f"the episode would have more than the limit of {MAX_BURSTS:,} bursts")
        if not self.fleet.file:
            rates = zip(traffic.period_shares, traffic.periods_s, strict=True)
            self.check_packets(self.fleet.devices * sum(share / period for share, period in rates))
        return self

    def _check_draw(self) -> None:
        if not self.draw:
            return
        if not self.orbits:
            raise ValueError("[draw] needs orbits: the strip is no mission")
        for name in self.draw.changed(*DECIDES):
            if file := next((f"{s}.file" for s in self.files if f"{s}.file" in DECIDES[name]), ""):
                raise ValueError(f"give either draw.{name} or {file}")
            if name.startswith("burst_") and not self.traffic.bursts:
                raise ValueError(f"draw.{name} needs [traffic.bursts]")
            if name == "eirp_dbw_per_mhz" and not self.downlink:
                raise ValueError(f"draw.{name} needs [downlink]")
            if name.startswith("measurement_") and not self.access:
                raise ValueError(f"draw.{name} needs [access]")

    def _check_radio(self) -> None:
        radio, access = self.radio, self.access
        if access:
            access.check_fits(radio)
        by_snr = [f"radio.{name}" for name in radio.changed("subcarrier_khz", "max_repetitions")]
        by_snr += [f"link.{name}" for name in self.link.changed("block_errors", "site_loss_std_db")]
        by_snr += ["[downlink]"] * bool(self.downlink)
        if by_snr and self.link_model != "budget":
            raise ValueError(f'{by_snr[0]} needs an SNR, and so link.model = "budget"')
        unit = RU_SUBFRAMES * radio.stretch * radio.max_repetitions
        if self.chooses_formats and unit > self.longest_grant:
            raise ValueError(
                f"a resource unit with {radio.max_repetitions} repetition(s) takes {unit} ms, and "
                f"a phase is sure to have only {self.longest_grant} for data: lower "
                "radio.max_repetitions, or raise radio.phase_subframes"
            )

    @property
    def chooses_formats(self) -> bool:
        """Tell whether grants come from `world.link.formats`, and not from the paper's table."""
        names = ("subcarrier_khz", "max_repetitions", "device_category", "several_blocks")
        return bool(self.radio.changed(*names) or self.link.block_errors or self.downlink)

    @property
    def has_stations(self) -> bool:
        return self.ground is not None and self.ground.file is not None

    @property
    def has_exempt_alarms(self) -> bool:
        return bool(self.access and self.access.exempt_alarms and self.traffic.bursts)

    @property
    def pays_to_measure(self) -> bool:
        return bool(self.access and self.energy and self.energy.look_ms > 0)

    @property
    def widest_radio(self) -> Radio:
        """Return the radio with the most carriers that any seed can draw."""
        drawn = self.draw and self.draw.carriers
        return self.radio.model_copy(update={"carriers": drawn[1]}) if drawn else self.radio

    @property
    def downlink_subframes_per_s(self) -> float:
        """Count those on all the carriers. Only the anchor has broadcasts (TS 36.300, 3.1)."""
        assert self.downlink
        return self.downlink.subframes_per_s + 1000 * (self.radio.carriers - 1)

    @property
    def downlink_dbw_per_mhz(self) -> float:
        """This is what the satellite radiates on each carrier."""
        sharing = self.radio.carriers if self.downlink and self.downlink.shares_power else 1
        return self.link.downlink_dbw_per_mhz - 10 * math.log10(sharing)

    @property
    def longest_grant(self) -> int:
        """Count the subframes for data that are left when random access takes its most."""
        return self.radio.phase_subframes // (2 if self.access else 1)

    @property
    def least_snr_db(self) -> float:
        """Return the SNR at which the link still closes, with all its repetitions."""
        gains_db = self.link.gains_db(self.radio.max_repetitions)
        return self.link.required_snr_db[0] - max(gains_db.values())

    def check_packets(self, packets_per_s: float) -> None:
        if not self.traffic.has_rates:
            return
        packets_per_s *= self.traffic.load_range[1]
        limit = MAX_LISTED_PACKETS if self.traffic.lists_packets else MAX_PACKETS
        if packets_per_s * self.end_s > limit:
            raise InputError(
                f"the fleet would generate {packets_per_s * self.end_s:.2g} packets, over the "
                f"limit of {limit:.0e}: use fewer devices, longer periods or a shorter run"
            )

    @property
    def files(self) -> dict[str, Path]:
        """Return the files that it names, by section."""
        sections = {name: getattr(self, name) for name in ("orbits", "fleet", "traffic", "ground")}
        return {name: one.file for name, one in sections.items() if one and one.file}

    @property
    def link_model(self) -> str:
        return self.link.model or ("rings" if self.strip else "budget")

    @property
    def strip_passes(self) -> int:
        return self.passes or _DEFAULT_PASSES

    @property
    def phases_per_pass(self) -> int:
        """From the beam touching the strip until it has left."""
        assert self.strip
        step_km = self.strip.ground_speed_km_per_s * self.radio.slot_s
        return math.ceil((self.strip.length_km + self.strip.beam_diameter_km) / step_km)

    @property
    def phases_in_beam(self) -> int:
        """No device stays in the strip's beam for more phases of a pass than this."""
        assert self.strip
        step_km = self.strip.ground_speed_km_per_s * self.radio.slot_s
        return 2 + int(self.strip.beam_diameter_km / step_km)

    @property
    def groups_per_km_per_s(self) -> float:
        shift_hz = self.radio.carrier_ghz * 1e9 / LIGHT_KM_PER_S
        return 0.0 if self.doppler.precompensated else shift_hz / self.doppler.limit_hz

    @property
    def group_width_km(self) -> float:
        """This is the width of a Doppler group on the strip, along the track.

        Unless it is set, it is the distance over which the shift changes by the limit where it
        changes fastest, below the satellite: limit · c · altitude / (frequency · orbital speed).
        Rounded down to two digits, that is the paper's 20 km at 2 GHz and 1,000 km.
        """
        assert self.strip
        if self.doppler.group_width_km:
            return self.doppler.group_width_km
        range_rate_km_per_s = self.doppler.limit_hz * LIGHT_KM_PER_S / self.radio.carrier_ghz / 1e9
        km = range_rate_km_per_s * self.strip.altitude_km / self.strip.orbital_speed_km_per_s
        return float(_TWO_DIGITS_DOWN.create_decimal(min(max(km, 1e-9), 1e9)))

    @property
    def groups(self) -> int:
        """Return the most Doppler groups that a beam can hold."""
        if self.doppler.precompensated:
            return 1
        if self.strip:
            return math.ceil(min(self.strip.beam_diameter_km / self.group_width_km, 1e9))
        return 2 * math.ceil(min(FASTEST_KM_PER_S * self.groups_per_km_per_s, 1e9))

    @property
    def head_start_s(self) -> float:
        """How long devices have been generating data when the first phase starts."""
        default = self.strip.period_s if self.strip else 0.0
        return default if self.traffic.head_start_s is None else self.traffic.head_start_s

    @property
    def target_delay_s(self) -> float:
        return self.service.target_delay_s or self.traffic.deadline_s or 3600.0

    @property
    def end_s(self) -> float:
        """Return when the last pass over the strip ends, or the hours of the orbits run out."""
        if self.orbits:
            return self.head_start_s + self.orbits.hours * 3600
        assert self.strip
        last_pass_s = self.head_start_s + (self.strip_passes - 1) * self.strip.period_s
        return last_pass_s + self.phases_per_pass * self.radio.slot_s

    def __eq__(self, other: object) -> bool:
        """The width of the strip's Doppler groups may be stated or derived."""
        if not isinstance(other, Scenario):
            return NotImplemented
        if self.strip and self.doppler.group_width_km != other.doppler.group_width_km:
            return dict(self.canonical()) == dict(other.canonical())
        return self is other or dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(value for name, value in self if name != "doppler"))

    def canonical(self) -> "Scenario":
        """Return a copy to compare by, in which the same Doppler groups are stated alike."""
        if not self.strip or self.doppler.precompensated:
            return self
        width = {"group_width_km": self.group_width_km}
        return self.model_copy(update={"doppler": self.doppler.model_copy(update=width)})

    def with_absolute_paths(self) -> "Scenario":
        """Return a copy that finds its files from any folder."""
        return self.with_changes({f"{name}.file": p.resolve() for name, p in self.files.items()})

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a checked copy with other values, by dotted key: `{"fleet.devices": 1000}`."""
        data = self.model_dump()
        stop_drawing(data, changes)
        for key, value in sorted(changes.items(), key=lambda one: one[0] not in SET_FIRST):
            for part in reversed(key.split(".")[1:]):
                value = {part: value}
            merge(data, {key.split(".")[0]: value})
        changed = with_thresholds_moved(validate(data), self, changes)
        unused = [key for key in REPLACED_BY_A_FILE if f"fleet.{key}" in changes]
        if unused and changed.fleet.file:
            note(f"fleet.{unused[0]} has no effect beside a fleet file")
        return changed


def with_thresholds_moved(
    changed: Scenario, before: Scenario, changes: Mapping[str, Any]
) -> Scenario:
    """Where the downlink's power is drawn, the CE levels' thresholds follow it, and so they do
    when a value takes the place of that range. Thresholds that `changes` give stay as given."""
    is_drawn = before.draw and before.draw.changed("carriers", "eirp_dbw_per_mhz")
    gain_db = round(changed.downlink_dbw_per_mhz - before.downlink_dbw_per_mhz) if is_drawn else 0
    if not (gain_db and changed.access) or gives(changes, "access.weaker_classes"):
        return changed
    data = changed.model_dump()
    for level in data["access"]["weaker_classes"]:
        level["below_dbm"] += gain_db
    return validate(data)


def validate(data: Mapping[str, Any]) -> Scenario:
    """Build a scenario from plain data, or name the first thing that is wrong with it."""
    try:
        return Scenario.model_validate(dict(data))
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(explain(problems[0], Scenario)) from None
