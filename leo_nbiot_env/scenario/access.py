"""The `[access]` section: how devices get a connection. docs/access.md explains it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from leo_nbiot_env import standard
from leo_nbiot_env.scenario.fields import Decibels, Real, Section, Whole
from leo_nbiot_env.scenario.radio import NARROW_KHZ, WIDE_KHZ, Radio

Dbm = Annotated[Real, Field(ge=-200, le=0)]
PeriodMs = Annotated[Whole | Real, Field(ge=5, le=60_000)]
Preambles = Annotated[Whole, Field(ge=1, le=48)]
PreambleRepetitions = Annotated[Whole, Field(ge=1, le=128)]
Attempts = Annotated[Whole, Field(ge=1, le=200)]

_LOAD_TARGETS = {"simplified": (3.0, 3.0), "3gpp": (0.6, 3.0)}
_MOST_FOR_PREAMBLES = 0.5  # of a phase
_MOST_T300_S = 60  # without EDT
_OF_EVERY_MODEL = {"model", "opportunities", "preambles", "period_ms", "repetitions"}
_OF_EVERY_MODEL |= {"preamble_format", "backoff_s", "barring"}
_OF_CONNECTIONS = ("max_attempts", "response_ms", "retry_s", "load_control")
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


class Access(Section):
    """Random access. Without this section, every device gets in.

    With `model = "standard"` the period is stated once. `opportunities` is then another way to
    give `period_ms`, and is not stored.
    """

    opportunities: Whole = Field(default=12, ge=1, le=3200)
    preambles: Preambles = 48
    period_ms: PeriodMs = 40
    repetitions: PreambleRepetitions = 4
    preamble_format: Literal[0, 1] = 1
    backoff_s: Real = Field(default=7.2, ge=0, le=3600)  # the back-off indicator (BI)
    barring: Real = Field(default=0.0, ge=0, lt=1)
    model: Literal["simple", "nprach", "standard"] = "simple"
    # Of the models with connections.
    max_attempts: Attempts = 10  # preambleTransMax-CE
    response_ms: Real = Field(default=160.0, ge=0, le=60_000)  # until the RAR window ends
    retry_s: Real = Field(default=10.0, ge=0, le=86_400)
    load_control: bool = False
    # Of the standard model only.
    attempts: Attempts = 10  # maxNumPreambleAttemptCE of CE level 0
    weaker_classes: tuple[CoverageClass, ...] = Field(default=(), max_length=2)  # CE levels 1 and 2
    detection: Literal["by-snr", "by-attempt", "certain"] = "by-snr"
    detection_snr_db: Decibels = -2.1  # for 99%, with 8 repetitions
    detection_gain_db: Real = Field(default=2.35, ge=0, le=10)  # for each doubling
    detection_slope_db: Real = Field(default=2.0, ge=0.01, le=30)  # for a tenth of the odds
    barred_classes: Whole = Field(default=0, ge=0, le=standard.ACCESS_CLASSES)  # ab-BarringBitmap
    barred_coverage_classes: Whole = Field(default=0, ge=0, le=2)  # ab-PerNRSRP
    barring_wait_s: Real = Field(default=16.0, gt=0, le=86_400)
    exempt_alarms: bool = False  # they are mo-ExceptionData
    least_power_dbm: Dbm | None = None  # Qrxlevmin
    early_data_bits: Whole = Field(default=0, ge=0, le=standard.MAX_BLOCK_BITS)  # edt-TBS
    modification_s: Real = Field(default=40.96, gt=0, le=86_400)
    # Standard deviations of a device's error in the RSRP.
    measurement_bias_db: Real = Field(default=0.0, ge=0, le=15)  # which stays
    measurement_noise_db: Real = Field(default=0.0, ge=0, le=15)  # new each time
    look_every_s: Real = Field(default=0.0, ge=0, le=86_400)  # while it is below Qrxlevmin
    rules: Literal["simplified", "3gpp"] = "simplified"  # see docs/standard.md
    t300_s: Real = Field(default=60.0, gt=0, le=86_400)  # the limit on one access
    # What load control aims at. The defaults depend on the rules.
    target_preamble_load: Real | None = Field(default=None, gt=0, le=100)  # attempts on each
    target_downlink_load: Real | None = Field(default=None, gt=0, le=100)  # asked, over its budget

    @model_validator(mode="before")
    @classmethod
    def _legal_default(cls, data: Any) -> Any:
        is_standard = isinstance(data, dict) and data.get("model") == "standard"
        return {"backoff_s": 8.192, **data} if is_standard else data

    @model_serializer(mode="wrap")
    def _with_one_period(self, dump: SerializerFunctionWrapHandler) -> Any:
        data = dump(self)
        if self.model == "standard":
            data.pop("opportunities", None)
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model != "standard":
            for name in ("period_ms", "preambles", "repetitions"):
                if getattr(self, name) not in _LEGAL[name]:
                    raise ValueError(f"{name} must be one of {_LEGAL[name]}")
        if self.model == "simple" and self.preamble_ms > self.period_ms:
            raise ValueError(f"a preamble of {self.preamble_ms:g} ms does not fit into period_ms")
        if any(a.below_dbm <= b.below_dbm for a, b in pairwise(self.weaker_classes)):
            raise ValueError("below_dbm must fall from one of weaker_classes to the next")
        if self.model == "standard" and self.barred_coverage_classes > len(self.weaker_classes):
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
        usual = _LOAD_TARGETS[self.rules]
        on_preambles = self.target_preamble_load or (usual[0] if has_downlink else 1.0)
        return on_preambles, self.target_downlink_load or usual[1]

    def opportunity_subframes(self, radio: Radio, of: CoverageClass | None = None) -> float:
        """What one opportunity takes from the data time of every subcarrier."""
        if self.model == "simple":
            return self.period_ms
        its = of or self
        return its.repetitions * self.repetition_ms * ((its.preambles or 0) / 4) / radio.width

    def most_opportunities(self, radio: Radio) -> int:
        """They take at most half of a phase, and are at least a period and a preamble apart."""
        half = math.floor(radio.phase_subframes / (2 * self.opportunity_subframes(radio)) + 1e-9)
        least_ms = min(standard.PERIODS_MS) if self.model == "standard" else self.period_ms
        return min(half, int(radio.phase_subframes // max(least_ms, self.preamble_ms)))

    def backoff_slots(self, radio: Radio) -> int:
        """The simple model's longest back-off, which is in whole phases."""
        return min(round(self.backoff_s / radio.slot_s), 1 << 20)

    def fitted_to(self, radio: Radio) -> "Access":
        """Under the standard model, the preambles and the period default to ones that fit."""
        given, fitted = self.model_fields_set, self
        if "preambles" not in given and radio.width >= 3:
            fitted = self.model_copy(update={"preambles": min(48, 12 * int(radio.width // 3))})
        for period_ms in () if given & {"period_ms", "opportunities"} else standard.PERIODS_MS:
            with suppress(ValueError):
                (longer := fitted.model_copy(update={"period_ms": period_ms})).check_fits(radio)
                return longer
        return fitted

    def with_one_period(self, radio: Radio) -> "Access":
        """Under the standard model, bring `opportunities` and `period_ms` into line."""
        period_ms, given = self.period_ms, self.model_fields_set
        if "opportunities" in given:
            period_ms = round(1000 * radio.slot_s / self.opportunities, 6)
            if "period_ms" in given and self.period_ms > period_ms:
                raise ValueError(
                    f"{self.opportunities} access.opportunities lie {period_ms:g} ms apart, and "
                    f"access.period_ms is {self.period_ms:g}: give only one of them"
                )
        derived = {"opportunities": max(1, int(1000 * radio.slot_s / period_ms + 1e-6))}
        values = {**dict(self), **derived, "period_ms": period_ms}
        return Access.model_construct(set(values) - set(derived), **values)

    def check_fits(self, radio: Radio) -> None:
        widest = max(one.preambles or 0 for one in self.classes)
        if self.model != "simple" and widest / 4 > radio.width:
            raise ValueError(
                f"{widest} access.preambles take {widest * NARROW_KHZ:g} kHz, and "
                f"radio.subcarriers give only {radio.width * WIDE_KHZ:g}"
            )
        if self.model == "standard":
            self._check_classes_fit(radio)
        elif self.opportunities > (most := min(200, self.most_opportunities(radio))):
            raise ValueError(
                "access.opportunities × access.period_ms is more than half of radio.phase_subframes"
                if self.model == "simple"
                else f"access.opportunities must be at most {most}, to lie access.period_ms and a "
                "preamble apart, and to take at most half of radio.phase_subframes"
            )

    def _check_classes_fit(self, radio: Radio) -> None:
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

    def unread(self) -> list[tuple[str, str]]:
        """The settings that were changed and that will not be read, each with what it needs."""
        if self.model == "standard":
            by_snr = self.changed("detection_snr_db", "detection_gain_db", "detection_slope_db")
            needs = dict.fromkeys(by_snr * (self.detection != "by-snr"), 'detection = "by-snr"')
            if not self.weaker_classes:
                needs |= dict.fromkeys(self.changed("attempts"), "weaker_classes")
            if self.rules != "3gpp":
                needs |= dict.fromkeys(self.changed("t300_s"), 'rules = "3gpp"')
            if not self.load_control:
                targets = self.changed("target_preamble_load", "target_downlink_load")
                needs |= dict.fromkeys(targets, "load_control")
        else:
            newer = set(type(self).model_fields) - {*_OF_EVERY_MODEL, *_OF_CONNECTIONS}
            needs = dict.fromkeys(self.changed(*sorted(newer)), 'model = "standard"')
        if self.model == "simple":
            needs |= dict.fromkeys(self.changed(*_OF_CONNECTIONS), 'model = "nprach"')
        return [(f"access.{name}", f"access.{needed}") for name, needed in needs.items()]

    def beyond_the_standard(self) -> list[str]:
        """A sentence for each value that a real cell could not signal."""
        if self.model != "standard":
            return []
        found = list(_not_in_the_standard(self, "access"))
        for place, one in enumerate(self.weaker_classes):
            found += _not_in_the_standard(one, f"access.weaker_classes.{place}")
        if self.rules == "3gpp" and self.t300_s > _MOST_T300_S and not self.early_data_bits:
            found.append(f"access.t300_s is {self.t300_s:g}, and without EDT at most 60")
        if self.rules == "3gpp" and self.barring:
            found.append(
                "access.barring bars by chance, which needs a 5G core, and a satellite's cell has "
                "none (TS 36.300, 23.21.1). Its own means is access.barred_classes"
            )
        return found
