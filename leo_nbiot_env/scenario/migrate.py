"""Bring a scenario of format 1 to format 2, with every value that it had, written or implied.

Format 1 had other defaults, more presets, and three more models of access. `migrate.json` holds
those defaults and presets. A scenario with one of those models gets the standard's.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.access import Access, most_preambles
from leo_nbiot_env.scenario.merging import merge
from leo_nbiot_env.scenario.radio import Radio
from leo_nbiot_env.standard import PERIODS_MS

ADVICE = " That preset has been removed, though a scenario file that names it still opens."
NOTICE = (
    "this scenario was stored with a model of random access that has been removed. It keeps its "
    "settings and gets the standard's model, so its numbers change"
)
_SAVED_WIDTH_KM = 20  # releases up to 0.4 wrote this into every file, also where it has no effect


def _format_1() -> Any:
    return json.loads(Path(__file__).with_suffix(".json").read_bytes())


def retired_preset(name: object) -> dict[str, Any]:
    """Return a preset that format 2 lacks or has changed, in format 1. Any other name gives {}."""
    changes = _format_1()["presets"].get(str(name), {})
    data = retired_preset(changes.pop("preset")) if "preset" in changes else {}
    merge(data, changes)
    return data


def needs_format_1(given: Mapping[str, Any]) -> bool:
    """Tell whether a file that states no version names something that only format 1 had."""
    access, preset = given.get("access"), str(given.get("preset"))
    model, rules = map(access.get, ("model", "rules")) if isinstance(access, dict) else ("", "")
    is_gone = preset not in ("alarms", "unseen-mission") and retired_preset(preset)
    return bool(is_gone or model in ("simple", "nprach") or rules == "simplified")


def _with_the_standards_model(given: dict[str, Any], radio: Radio) -> dict[str, Any]:
    """The other models counted their opportunities, and ignored the carrier's width."""
    access = {"opportunities": 12, "preambles": 48, "backoff_s": 7.2, **given}
    access.pop("period_ms", None)  # which was only the least time between two of them
    return access | {"preambles": min(access["preambles"], most_preambles(radio))}


def _with_implied_values(given: dict[str, Any], radio: Radio) -> dict[str, Any]:
    """The standard's model took as many preambles as fit, at the shortest period that does."""
    access = {"preambles": most_preambles(radio), **given}
    for period_ms in () if given.keys() & {"period_ms", "opportunities"} else PERIODS_MS:
        with suppress(ValueError):
            Access(**access, period_ms=period_ms).check_fits(radio)
            return access | {"period_ms": period_ms}
    return access


def _migrated_access(given: dict[str, Any], radio: Radio) -> dict[str, Any]:
    model, rules = given.pop("model", "simple"), given.pop("rules", "simplified")
    if model not in ("simple", "nprach", "standard") or rules not in ("simplified", "3gpp"):
        return given | ({"rules": rules} if model == "standard" else {"model": model})  # refused
    if (model, rules) != ("standard", "3gpp"):
        note(NOTICE)
    return (_with_implied_values if model == "standard" else _with_the_standards_model)(
        given, radio
    )


def from_format_1(data: Mapping[str, Any]) -> dict[str, Any]:
    """Migrate a scenario's plain data, once its preset has been merged into it."""
    plain = {name: {} for name in ("traffic", "radio", "doppler", "link")}  # type: ignore[var-annotated]
    migrated: dict[str, Any] = {**plain, **data, "format_version": 2}
    for name, defaults in _format_1()["defaults"].items():
        section = migrated.setdefault(name, None)
        migrated[name] = defaults | section if isinstance(section, dict) else section
    with suppress(ValueError, TypeError, AttributeError):  # which validation then explains
        if access := migrated["access"]:
            migrated["access"] = _migrated_access(dict(access), Radio(**migrated["radio"]))
        doppler = migrated["doppler"]
        has_no_width = migrated.get("orbits") or doppler.get("precompensated")
        if has_no_width and doppler.get("group_width_km") == _SAVED_WIDTH_KM:
            migrated["doppler"] = doppler | {"group_width_km": None}
    return migrated
