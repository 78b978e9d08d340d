"""The `[access]` section: how devices get a connection. docs/access.md explains it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from leo_nbiot_env import standard
from leo_nbiot_env.scenario.fields import Decibels, Real, Section, Whole
from leo_nbiot_env.scenario.radio import NARROW_KHZ, WIDE_KHZ, Radio

_LEAST_PERIOD_MS = 5

Dbm = Annotated[Real, Field(ge=-200, le=0)]
PeriodMs = Annotated[Whole | Real, Field(ge=_LEAST_PERIOD_MS, le=60_000)]
Preambles = Annotated[Whole, Field(ge=1, le=48)]
PreambleRepetitions = Annotated[Whole, Field(ge=1, le=128)]
Attempts = Annotated[Whole, Field(ge=1, le=200)]

_MOST_FOR_PREAMBLES = 0.5  # of a phase
_MOST_T300_S = 60  # without EDT
_LEGAL: dict[str, Sequence[float]] = {
    "period_ms": standard.PERIODS_MS,
    "preambles": standard.PREAMBLE_COUNTS,
    "repetitions": standard.PREAMBLE_REPETITIONS,
    "attempts": standard.CLASS_ATTEMPTS,
    "below_dbm": standard.CLASS_THRESHOLDS_DBM,
    "max_attempts": standard.TOTAL_ATTEMPTS,
    "backoff_s": standard.BACKOFFS_S,
    "barring": [1 - percent / 100 for percent in standard.PASSING_PERCENT],
    "barring_wait_s": standard.BARRING_WAITS_S,
    "least_power_dbm": standard.LEAST_POWERS_DBM,
    "early_data_bits": standard.EARLY_DATA_BITS,
    "modification_s": standard.MODIFICATION_PERIODS_S,
    "t300_s": standard.T300_S,
}


def _not_in_the_standard(section: Section, prefix: str) -> Iterator[str]:
    for name, legal in _LEGAL.items():
        value = getattr(section, name, None)
        if value is None or any(math.isclose(value, one, abs_tol=1e-9) for one in legal):
            continue
        below, above = [one for one in legal if one < value], [one for one in legal if one > value]
        nearest = " and ".join(f"{one:g}" for one in sorted(below)[-1:] + sorted(above)[:1])
        yield f"{prefix}.{name} is {value:g}, which NB-IoT cannot signal. It has {nearest}"


class CoverageClass(Section):
    """A CE level: the NPRACH resource for the devices below a certain RSRP."""

    below_dbm: Dbm
    period_ms: PeriodMs
    repetitions: PreambleRepetitions
    preambles: Preambles | None = None  # by default as many as CE level 0 has
    attempts: Attempts = 10  # maxNumPreambleAttemptCE


_WEAKER_CLASSES = (
    CoverageClass(below_dbm=-131, period_ms=320, repetitions=4, attempts=4),
    CoverageClass(below_dbm=-134, period_ms=640, repetitions=8),
)


class Access(Section):
    """Random access, by the standard's rules. Without this section, every device gets in.

    The default preambles and periods are those of `iot-ntn`, unless the carrier is too narrow or
    the phase too short for them.
    """

    model: Literal["standard"] = "standard"
    rules: Literal["3gpp"] = "3gpp"

    # These describe CE level 0.
    preambles: Preambles = 24
    period_ms: PeriodMs = 160
    opportunities: Whole | None = Field(default=None, ge=1, le=3200, exclude=True)  # in a phase
    repetitions: PreambleRepetitions = 2
    attempts: Attempts = 4  # maxNumPreambleAttemptCE
    weaker_classes: tuple[CoverageClass, ...] = Field(default=_WEAKER_CLASSES, max_length=2)

    preamble_format: Literal[0, 1] = 1
    detection: Literal["by-snr", "by-attempt", "certain"] = "by-snr"
    detection_snr_db: Decibels = -2.1  # for 99%, with 8 repetitions
    detection_gain_db: Real = Field(default=2.35, ge=0, le=10)  # for each doubling
    detection_slope_db: Real = Field(default=2.0, ge=0.01, le=30)  # for a tenth of the odds
    response_ms: Real = Field(default=160.0, ge=0, le=60_000)  # until the RAR window ends
    backoff_s: Real = Field(default=8.192, ge=0, le=3600)  # the back-off indicator (BI)
    max_attempts: Attempts = 10  # preambleTransMax-CE
    t300_s: Real = Field(default=60.0, gt=0, le=86_400)  # the limit on one access
    retry_s: Real = Field(default=10.0, ge=0, le=86_400)
    early_data_bits: Whole = Field(default=1000, ge=0, le=standard.MAX_BLOCK_BITS)  # edt-TBS

    barring: Real = Field(default=0.0, ge=0, lt=1)
    barred_classes: Whole = Field(default=0, ge=0, le=standard.ACCESS_CLASSES)  # ab-BarringBitmap
    barred_coverage_classes: Whole = Field(default=0, ge=0, le=2)  # ab-PerNRSRP
    barring_wait_s: Real = Field(default=16.0, gt=0, le=86_400)
    exempt_alarms: bool = True  # they are mo-ExceptionData
    least_power_dbm: Dbm | None = None  # Qrxlevmin
    modification_s: Real = Field(default=40.96, gt=0, le=86_400)

    # These are the standard deviations of a device's error in the RSRP.
    measurement_bias_db: Real = Field(default=2.0, ge=0, le=15)  # which stays
    measurement_noise_db: Real = Field(default=1.5, ge=0, le=15)  # new each time
    look_every_s: Real = Field(default=10.24, ge=0, le=86_400)  # while it is below Qrxlevmin

    load_control: bool = True
    target_preamble_load: Real | None = Field(default=None, gt=0, le=100)  # attempts on each
    target_downlink_load: Real | None = Field(default=None, gt=0, le=100)  # asked, over its budget

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(a.below_dbm <= b.below_dbm for a, b in pairwise(self.weaker_classes)):
            raise ValueError("below_dbm must fall from one of weaker_classes to the next")
        if self.barred_coverage_classes > len(self.weaker_classes):
            raise ValueError("barred_coverage_classes is more than there are weaker_classes")
        return self

    @property
    def repetition_ms(self) -> float:
        return (5.6, 6.4)[self.preamble_format]

    @property
    def preamble_ms(self) -> float:
        return self.repetitions * self.repetition_ms

    @property
    def classes(self) -> list[CoverageClass]:
        """All the CE levels, from the strongest, each with its number of preambles."""
        own = {name: getattr(self, name) for name in ("period_ms", "repetitions", "attempts")}
        listed = [CoverageClass(below_dbm=0, **own), *self.weaker_classes]
        return [c.model_copy(update={"preambles": c.preambles or self.preambles}) for c in listed]

    def load_targets(self, has_downlink: bool) -> tuple[float, float]:
        """For the preambles and the downlink. Arrivals come in waves, so a downlink stays busy
        only if more is asked of it than it can give. A collision spends downlink, and a preamble
        that was missed looks idle, so the best load on the preambles is below slotted ALOHA's 1."""
        on_preambles = self.target_preamble_load or (0.6 if has_downlink else 1.0)
        return on_preambles, self.target_downlink_load or 3.0

    def opportunity_subframes(self, radio: Radio, of: CoverageClass | None = None) -> float:
        """Return what one opportunity takes from the data time of every subcarrier."""
        its = of or self
        return its.repetitions * self.repetition_ms * ((its.preambles or 0) / 4) / radio.width

    def most_opportunities(self, radio: Radio) -> int:
        """They take at most half of a phase, and are at least a period and a preamble apart."""
        half = math.floor(radio.phase_subframes / (2 * self.opportunity_subframes(radio)) + 1e-9)
        least_ms = max(min(standard.PERIODS_MS), self.preamble_ms)
        return min(half, int(radio.phase_subframes // least_ms))

    def fitted_to(self, radio: Radio) -> "Access":
        """Turn `opportunities` into a period, and make the defaults fit this radio.

        A narrow carrier gets fewer preambles, and the periods that were not given are doubled
        until they leave room for data.
        """
        given, changes = set(self.model_fields_set), dict[str, Any](opportunities=None)
        if "preambles" not in given:
            changes["preambles"] = min(self.preambles, most_preambles(radio))
        if self.opportunities:
            changes["period_ms"] = period_ms = round(1000 * radio.slot_s / self.opportunities, 6)
            if period_ms < _LEAST_PERIOD_MS:
                raise ValueError(
                    f"{self.opportunities} access.opportunities lie {period_ms:g} ms apart, and "
                    f"the least is {_LEAST_PERIOD_MS}"
                )
            if "period_ms" in given and self.period_ms > period_ms:
                raise ValueError(
                    f"{self.opportunities} access.opportunities lie {period_ms:g} ms apart, and "
                    f"access.period_ms is {self.period_ms:g}: give only one of them"
                )
            given.add("period_ms")
        first = fitted = self.model_copy(update=changes)
        for _ in standard.PERIODS_MS:
            with suppress(ValueError):
                fitted.check_fits(radio)
                return fitted
            longer: dict[str, Any] = {
                "period_ms": _doubled(fitted).period_ms,
                "weaker_classes": tuple(map(_doubled, fitted.weaker_classes)),
            }
            fitted = fitted.model_copy(update={key: longer[key] for key in longer.keys() - given})
        return first

    def check_fits(self, radio: Radio) -> None:
        widest = max(one.preambles or 0 for one in self.classes)
        if widest / 4 > radio.width:
            raise ValueError(
                f"{widest} access.preambles take {widest * NARROW_KHZ:g} kHz, and "
                f"radio.subcarriers give only {radio.width * WIDE_KHZ:g}"
            )
        taken = 0.0
        for one in self.classes:
            if (length_ms := one.repetitions * self.repetition_ms) > one.period_ms:
                raise ValueError(
                    f"a preamble of {one.repetitions} repetitions lasts {length_ms:g} ms, and does "
                    f"not fit into its period_ms of {one.period_ms:g}"
                )
            count = math.ceil(1000 * radio.slot_s / one.period_ms - 1e-6)
            taken += count * self.opportunity_subframes(radio, one)
        if taken > radio.phase_subframes * _MOST_FOR_PREAMBLES + 1e-6:
            raise ValueError(
                f"the preambles would take {taken / radio.phase_subframes:.0%} of a phase, and may "
                f"take {_MOST_FOR_PREAMBLES:.0%}: lengthen access.period_ms"
            )

    def beyond_the_standard(self) -> list[str]:
        """Return a sentence for each value that a real cell could not signal."""
        found = list(_not_in_the_standard(self, "access"))
        for place, one in enumerate(self.weaker_classes):
            found += _not_in_the_standard(one, f"access.weaker_classes.{place}")
        if self.t300_s > _MOST_T300_S and not self.early_data_bits:
            found.append(f"access.t300_s is {self.t300_s:g}, and without EDT at most 60")
        if self.barring:
            found.append(
                "access.barring bars by chance, which needs a 5G core, and a satellite's cell has "
                "none (TS 36.300, 23.21.1). Its own means is access.barred_classes"
            )
        return found


def most_preambles(radio: Radio) -> int:
    """Return how many fit into a carrier, as a multiple of 12 if there is room for that."""
    return 12 * int(radio.width // 3) or int(4 * radio.width)


def _doubled(level: Any) -> Any:
    period_ms = min(2 * level.period_ms, max(standard.PERIODS_MS))
    return level.model_copy(update={"period_ms": period_ms})
