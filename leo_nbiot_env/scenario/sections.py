"""The sections of a scenario, with the radio's from `radio.py`. See docs/scenarios.md."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from leo_nbiot_env.scenario.fields import Real, Section, Whole
from leo_nbiot_env.scenario.times import read_time

MAX_DEVICES = 20_000_000
MAX_SATELLITES = 2_000
MAX_STATIONS = 2_000
MAX_PERIOD_S = 366 * 86_400
MAX_PACKET_BYTES = 65_535
MAX_LISTED_PACKETS = 50_000_000
MAX_TRACE_MB = 1024
REPLACED_BY_A_FILE = ("devices", "devices_per_site", "latitude_deg", "longitude_deg", "regions")
EARTH_RADIUS_KM = 6378.137
EARTH_MU_KM3_PER_S2 = 398_600.4418
_TRACE_RIVALS = {
    "size_bytes": ("size_column", "size_unit"),
    "time_format": ("time_unit", "day_first"),
}
PairOrder = Literal["lat,lon", "lon,lat"]
LoadFactor = Annotated[Real, Field(ge=1e-3, le=1e3)]


def _split_at_commas(value: Any) -> list[str]:
    names = value if isinstance(value, list | tuple) else [value]
    return [part.strip() for name in names for part in str(name).split(",") if part.strip()]


Patterns = Annotated[tuple[str, ...], BeforeValidator(_split_at_commas)]


class Hotspot(Section):
    """A city: a share of the devices, spread normally around a point of the strip."""

    along_km: Real = Field(ge=0)
    across_km: Real = 0.0
    spread_km: Real = Field(gt=0, le=1e5)
    share: Real = Field(gt=0, le=1)


class Strip(Section):
    """The paper's geometry: one beam moves down a flat strip of devices, once an orbit."""

    length_km: Real = Field(default=4000.0, ge=1, le=40_000)
    beam_diameter_km: Real = Field(default=400.0, ge=1, le=5_000)
    altitude_km: Real = Field(default=1000.0, ge=160, le=2_000)
    hotspots: tuple[Hotspot, ...] = Field(default=(), max_length=1000)
    width_km: Real | None = Field(default=None, gt=0)  # by default that of the beam

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.populated_width_km > self.beam_diameter_km:
            raise ValueError("width_km is more than beam_diameter_km, so the beam would miss some")
        if sum(hotspot.share for hotspot in self.hotspots) > 1 + 1e-9:
            raise ValueError("the hotspots' shares add up to more than 1")
        for spot in self.hotspots:
            if spot.along_km > self.length_km or abs(spot.across_km) > self.populated_width_km / 2:
                raise ValueError(f"the hotspot at {spot.along_km} km lies outside the strip")
        return self

    @property
    def populated_width_km(self) -> float:
        return self.width_km or self.beam_diameter_km

    @property
    def period_s(self) -> float:
        return math.tau * math.sqrt((EARTH_RADIUS_KM + self.altitude_km) ** 3 / EARTH_MU_KM3_PER_S2)

    @property
    def ground_speed_km_per_s(self) -> float:
        return math.tau * EARTH_RADIUS_KM / self.period_s

    @property
    def orbital_speed_km_per_s(self) -> float:
        return math.tau * (EARTH_RADIUS_KM + self.altitude_km) / self.period_s


class Walker(Section):
    """A Walker constellation of circular orbits."""

    satellites: Whole = Field(ge=1, le=MAX_SATELLITES)
    planes: Whole = Field(ge=1)
    phasing: Whole = Field(default=0, ge=0)
    altitude_km: Real = Field(default=600.0, ge=200, le=1_950)
    inclination_deg: Real = Field(default=53.0, ge=0, le=180)
    pattern: Literal["delta", "star"] = "delta"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.satellites % self.planes or self.phasing >= self.planes:
            raise ValueError("planes must divide satellites, and phasing must be below planes")
        return self


class Orbits(Section):
    """Real geometry: satellites from a TLE or OMM file, or from a Walker pattern."""

    file: Path | None = None
    walker: Walker | None = None
    satellites: Patterns = ()
    start: datetime | None = None
    hours: Real = Field(default=24.0, gt=0, le=24 * 366)
    min_elevation_deg: Real = Field(default=10.0, ge=1, lt=90)

    @field_validator("start", mode="before")
    @classmethod
    def _from_iso_8601(cls, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            return value
        if re.fullmatch(r"1\d{9}(\d{3}|\.\d*)?", str(value)):  # Unix time, up to 2033
            return value
        try:
            return read_time(str(value))
        except ValueError:
            raise ValueError("should be in ISO 8601, such as 2026-04-11T12:00:00Z") from None

    @field_validator("start")
    @classmethod
    def _in_utc(cls, value: datetime | None) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.file is None) == (self.walker is None):
            raise ValueError("give either a file or a walker pattern")
        return self


class Region(Section):
    """On orbits: a share of the devices, spread normally around a place."""

    latitude_deg: Real = Field(ge=-90, le=90)
    longitude_deg: Real = Field(ge=-180, le=360)
    spread_km: Real = Field(gt=0, le=5000)
    share: Real = Field(gt=0, le=1)


class Fleet(Section):
    """The devices: spread evenly, or listed in a file."""

    section: ClassVar[str] = "fleet"  # for the reader's messages, with what a row stands for
    row_noun: ClassVar[str] = "device"

    devices: Whole = Field(default=600_000, ge=1, le=MAX_DEVICES)
    latitude_deg: tuple[Real, Real] = (-90.0, 90.0)
    longitude_deg: tuple[Real, Real] = (-180.0, 180.0)
    file: Path | None = None
    count_column: str | None = None
    count_scale: Real = Field(default=1.0, gt=0, le=MAX_DEVICES)
    latitude_column: tuple[str, ...] | None = Field(default=None, min_length=1)
    longitude_column: tuple[str, ...] | None = Field(default=None, min_length=1)
    position_column: str | None = None
    position_order: PairOrder | None = None
    period_column: str | None = None
    period_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    size_column: str | None = None
    size_unit: Literal["bits", "bytes", "kb"] | None = None
    loss_column: str | None = None
    mask_column: str | None = None
    sheet: str | None = None
    id_column: str | None = None
    class_column: str | None = None
    regions: tuple[Region, ...] = Field(default=(), max_length=1000)
    devices_per_site: Whole = Field(default=1, ge=1, le=MAX_DEVICES)  # without a file

    @field_validator("latitude_column", "longitude_column", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.position_column and (self.latitude_column or self.longitude_column):
            raise ValueError("give either position_column, or latitude_column and longitude_column")
        if sum(region.share for region in self.regions) > 1 + 1e-9:
            raise ValueError("the regions' shares add up to more than 1")
        if not -90 <= self.latitude_deg[0] <= self.latitude_deg[1] <= 90:
            raise ValueError("latitude_deg must be [south, north], from -90 to 90")
        if not all(-180 <= longitude <= 360 for longitude in self.longitude_deg):
            raise ValueError("longitude_deg must be [west, east], from -180 to 360")
        return self


class Ground(Section):
    """The ground stations, to which a satellite hands what it holds."""

    file: Path | None = None
    min_elevation_deg: Real = Field(default=5.0, ge=0, lt=90)  # where the file gives none
    stations: Patterns = ()  # by name; none for all
    latitude_column: str | tuple[str, ...] | None = None
    longitude_column: str | tuple[str, ...] | None = None
    position_column: str | None = None
    position_order: PairOrder | None = None
    mask_column: str | None = None
    id_column: str | None = None
    sheet: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.position_column and (self.latitude_column or self.longitude_column):
            raise ValueError("give either position_column, or latitude_column and longitude_column")
        return self


class Bursts(Section):
    """Events at random times and places, at which the devices of a region wake together."""

    mean_interval_s: Real = Field(gt=0)
    radius_km: Real = Field(gt=0)
    share: Real = Field(default=1.0, gt=0, le=1)
    spread_s: Real = Field(default=10.0, ge=0, le=MAX_PERIOD_S)
    size_bytes: Whole | None = Field(default=None, ge=1, le=MAX_PACKET_BYTES)


class Traffic(Section):
    """By default, periodic reports of Pareto-distributed size (3GPP TR 45.820)."""

    arrivals: Literal["periodic", "poisson", "none"] = "periodic"
    file: Path | None = None  # a trace, in place of those
    bursts: Bursts | None = None  # on top of either
    deadline_s: Real | None = Field(default=None, gt=0)
    periods_s: tuple[Annotated[Real, Field(ge=1, le=MAX_PERIOD_S)], ...] = (
        86_400.0,
        7_200.0,
        3_600.0,
        1_800.0,
    )
    period_shares: tuple[Annotated[Real, Field(ge=0)], ...] = (0.4, 0.4, 0.15, 0.05)
    pareto_shape: Real = Field(default=2.5, ge=0.1)
    min_bytes: Whole = Field(default=20, ge=1)
    max_bytes: Whole = Field(default=200, le=MAX_PACKET_BYTES)
    header_bytes: Whole = Field(default=0, ge=0, le=1000)
    buffer_limit_bytes: Whole | None = Field(default=None, ge=1, le=10**12)
    head_start_s: Real | None = Field(default=None, ge=0, le=MAX_PERIOD_S)
    load_range: tuple[LoadFactor, LoadFactor] = (1.0, 1.0)  # an episode's factor on the rates
    # From here on: how the trace is read, where its own header does not say.
    id_column: str | None = None
    time_column: str | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "spreadsheet"] | None = None
    time_zone: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    size_bytes: Whole | None = Field(default=None, ge=1, le=MAX_PACKET_BYTES)
    size_column: str | None = None
    size_unit: Literal["bits", "bytes", "kb", "hex", "base64"] | None = None
    direction_column: str | None = None
    uplink_names: tuple[str, ...] | None = Field(default=None, min_length=1)
    gateway_column: str | None = None
    counter_column: str | None = None
    merge_within_s: Real | None = Field(default=None, ge=0)
    sheet: str | None = None

    @field_validator("uplink_names", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        names = value if isinstance(value, list | tuple) else [value]
        return None if value is None else [str(name) for name in names]

    @field_validator("time_format")
    @classmethod
    def _of_a_whole_date(cls, value: str | None) -> str | None:
        moment = datetime(2026, 12, 31, tzinfo=UTC)
        with suppress(ValueError, re.error):
            if (
                value is None
                or datetime.strptime(f"{moment:{value}}", value).date() == moment.date()
            ):
                return value
        raise ValueError("should give a whole date in strptime's codes, such as %y-%m-%d %H:%M:%S")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, rivals in _TRACE_RIVALS.items():
            if self.changed(key) and (given := self.changed(*rivals)):
                raise ValueError(f"give either {key} or {given[0]}")
        if self.uplink_names and not self.direction_column:
            raise ValueError("uplink_names needs direction_column")
        if len(self.periods_s) != len(self.period_shares):
            raise ValueError("periods_s and period_shares must be equally long")
        if abs(sum(self.period_shares) - 1) > 1e-6:
            raise ValueError("period_shares must add up to 1")
        if self.load_range[0] > self.load_range[1]:
            raise ValueError("load_range must be [lowest, highest]")
        if self.min_bytes > self.max_bytes:
            raise ValueError("min_bytes is above max_bytes")
        if self.file and self.arrivals == "poisson":
            raise ValueError("give either a trace file or Poisson arrivals")
        return self

    @property
    def trace_settings(self) -> list[str]:
        """Those that are set, of the settings that only say how a trace is read."""
        names = list(type(self).model_fields)
        return self.changed(*names[names.index("id_column") :])

    @property
    def has_rates(self) -> bool:
        """Whether packets follow from the devices' periods."""
        return not self.file and self.arrivals != "none"

    @property
    def lists_packets(self) -> bool:
        """Whether an episode needs a list of its packets; periodic ones follow from a formula."""
        return bool(self.arrivals != "periodic" or self.file or self.bursts)

    @property
    def drops_packets(self) -> bool:
        return self.buffer_limit_bytes is not None or self.deadline_s is not None


class Service(Section):
    """What the service KPIs are measured against. docs/objectives.md defines them."""

    target_delay_s: Real | None = Field(default=None, gt=0)  # by default the deadline, or an hour
    target_energy_j: Real = Field(default=0.5, gt=0)  # for a packet
    target_in_time_share: Real = Field(default=0.95, gt=0, le=1)  # of a mission's packets
