"""The `[draw]` section: ranges from which each seed draws a mission. See docs/scenarios.md."""

from collections.abc import Iterable
from itertools import product
from typing import Annotated, Self, TypeVar

from pydantic import Field, model_validator

from leo_nbiot_env.scenario.fields import Real, Section, Whole
from leo_nbiot_env.scenario.sections import MAX_DEVICES, MAX_PERIOD_S

End = TypeVar("End")
Range = tuple[End, End] | None
_Count = Annotated[Whole, Field(ge=1, le=40)]
_ErrorDb = Annotated[Real, Field(ge=0, le=15)]
_Positive = Annotated[Real, Field(gt=0, le=MAX_PERIOD_S)]

_OF_THE_PATTERN = ("satellites", "planes", "phasing")
_PATTERN = ("orbits.file", *(f"orbits.walker.{name}" for name in _OF_THE_PATTERN))
_MAP = tuple(f"fleet.{name}" for name in ("file", "latitude_deg", "longitude_deg", "regions"))
_RATES = ("traffic.file", "traffic.periods_s", "traffic.period_shares")
# Setting one of a range's keys takes its place.
DECIDES = {
    "planes": _PATTERN,
    "satellites_per_plane": _PATTERN,
    "altitude_km": ("orbits.file", "orbits.walker.altitude_km"),
    "inclination_deg": ("orbits.file", "orbits.walker.inclination_deg", "orbits.walker.pattern"),
    "latitude_deg": _MAP,
    "span_km": _MAP,
    "regions": _MAP,
    "devices": ("fleet.file", "fleet.devices"),
    "period_s": _RATES,
    "packet_bytes": ("traffic.file", "traffic.min_bytes", "traffic.max_bytes"),
    "target_delay_s": ("service.target_delay_s",),
    "measurement_bias_db": ("access.measurement_bias_db",),
    "measurement_noise_db": ("access.measurement_noise_db",),
    "site_loss_std_db": ("link.site_loss_std_db",),
    "burst_interval_s": ("traffic.bursts.mean_interval_s",),
    "burst_radius_km": ("traffic.bursts.radius_km",),
    "burst_share": ("traffic.bursts.share",),
    "carriers": ("radio.carriers",),
    "eirp_dbw_per_mhz": ("link.eirp_dbw_per_mhz",),
}
_TOGETHER = (("planes", "satellites_per_plane"), ("latitude_deg", "span_km", "regions"))


class Draw(Section):
    """Each is `[lowest, highest]`. What has no range stays as the other sections have it."""

    planes: Range[_Count] = None
    satellites_per_plane: Range[_Count] = None
    altitude_km: Range[Annotated[Real, Field(ge=200, le=1950)]] = None
    inclination_deg: Range[Annotated[Real, Field(ge=0, le=180)]] = None
    latitude_deg: Range[Annotated[Real, Field(ge=-80, le=80)]] = None  # of the map's middle
    span_km: Range[Annotated[Real, Field(ge=10, le=10_000)]] = None
    regions: Range[Annotated[Whole, Field(ge=0, le=100)]] = None
    devices: Range[Annotated[Whole, Field(ge=1, le=MAX_DEVICES)]] = None
    period_s: Range[Annotated[Real, Field(ge=2, le=MAX_PERIOD_S / 2)]] = None
    packet_bytes: Range[Annotated[Whole, Field(ge=1, le=10_000)]] = None
    target_delay_s: Range[_Positive] = None
    measurement_bias_db: Range[_ErrorDb] = None
    measurement_noise_db: Range[_ErrorDb] = None
    site_loss_std_db: Range[_ErrorDb] = None
    burst_interval_s: Range[_Positive] = None
    burst_radius_km: Range[_Positive] = None
    burst_share: Range[Annotated[Real, Field(gt=0, le=1)]] = None
    # The CE levels' thresholds move with the RSRP that these two give.
    carriers: Range[Annotated[Whole, Field(ge=1, le=16)]] = None
    eirp_dbw_per_mhz: Range[Annotated[Real, Field(ge=0, le=60)]] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, ends in self:
            if ends and ends[0] > ends[1]:
                raise ValueError(f"{name} must be [lowest, highest]")
        for names in _TOGETHER:
            if 0 < len(self.changed(*names)) < len(names):
                raise ValueError(f"give {' and '.join(names)} together, or none of them")
        return self


def overlap(keys: Iterable[str], others: Iterable[str]) -> bool:
    """Whether two lists of dotted keys share a setting. A section stands for all within it."""
    return any(
        f"{a}.".startswith(f"{b}.") or f"{b}.".startswith(f"{a}.") for a, b in product(keys, others)
    )


def replaced_by(keys: Iterable[str]) -> list[str]:
    """The ranges whose place these dotted keys take."""
    given = list(keys)
    return [name for name, own in DECIDES.items() if overlap(own, given)]
