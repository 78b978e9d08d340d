"""Scenarios as TOML files, and as plain data with the same keys."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.files import read_text, write_atomically
from leo_nbiot_env.scenario import migrate
from leo_nbiot_env.scenario.merging import is_mission, merge, stop_drawing
from leo_nbiot_env.scenario.presets import MISSION_PRESET, PRESETS
from leo_nbiot_env.scenario.sections import REPLACED_BY_A_FILE
from leo_nbiot_env.scenario.settings import (
    FORMAT_VERSION,
    Scenario,
    validate,
    with_thresholds_moved,
)
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS

ScenarioSource: TypeAlias = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def _by_name(name: str) -> Scenario:
    if name in PRESETS:
        return PRESETS[name]
    if name in FROZEN_TASKS:
        return load_scenario(FROZEN_TASKS[name].file)
    hint = migrate.ADVICE if migrate.retired_preset(name) else ""
    raise InputError(unknown("preset", name, [*PRESETS, *FROZEN_TASKS]) + hint)


def _from_data(source: Mapping[str, Any], on_orbits: bool) -> Scenario:
    given, version = dict(source), source.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade leo-nbiot-env"
        )
    is_current = version != 1
    on_orbits = on_orbits or given.get("orbits") is not None or is_mission(given)
    starts_as_mission = is_current and on_orbits and given.get("strip") is None
    name = given.pop("preset", MISSION_PRESET if starts_as_mission else None)
    data = {} if is_current else migrate.retired_preset(name)
    preset = None if data or name is None else _by_name(str(name))
    data = preset.model_dump() if preset else data
    stop_drawing(data, given)
    merge(data, given)
    scenario = validate(data if is_current else migrate.from_format_1(data))
    return with_thresholds_moved(scenario, preset, given) if preset else scenario


def _from_toml(text: str, path: Path, on_orbits: bool) -> Scenario:
    try:
        given = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None
    if not given:
        raise InputError("is empty")
    for section in given.values():
        if isinstance(section, dict) and isinstance(section.get("file"), str):
            relative = os.path.expanduser(section["file"].replace("\\", "/"))
            section["file"] = (path.parent / relative).resolve()
    version = {"format_version": 1} if migrate.needs_format_1(given) else {}
    return _from_data({"name": path.stem, **version, **given}, on_orbits)


def load_scenario(source: ScenarioSource = "small") -> Scenario:
    """The scenario that `source` stands for.

    That is the name of a preset or of a task of the benchmark, the path of a TOML file, a dict
    with such a file's keys, or a `Scenario`.
    """
    return load_to_change(source, {})


def load_to_change(source: ScenarioSource, changes: Mapping[str, Any]) -> Scenario:
    """Load a scenario that `changes` are to be applied to.

    If those bring orbits, sites or stations, one that names no preset starts from `iot-ntn`.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _from_data(source, is_mission(changes))
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a preset's name, a path, a dict or a Scenario, not {source!r:.60}"
        )
    path = Path(source)
    is_name = not path.suffix or migrate.retired_preset(path.name)
    if is_name and len(path.parts) < 2 and not path.is_file():
        return _by_name(str(source))
    text = read_text(path, limit_mb=1)
    try:
        return _from_toml(text, path, is_mission(changes))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _lacks(data: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    inner = (_lacks(data[key], one) for key, one in other.items() if isinstance(one, dict))
    return not other.keys() <= data.keys() or any(inner)


def to_toml(scenario: Scenario, folder: Path | None = None, *, used_only: bool = False) -> str:
    """Every setting as TOML. With `folder`, paths are written relative to it.

    The settings that a fleet file stands in for are left out if they are the preset's, or
    with `used_only` in any case.
    """
    data, base = scenario.model_dump(mode="json", exclude_none=True), PRESETS[MISSION_PRESET]
    if scenario.orbits and _lacks(data, base.model_dump(exclude={"orbits"}, exclude_none=True)):
        base = PRESETS["constellation"]  # TOML cannot unset what `iot-ntn` would bring
        data = {"preset": base.name, **data}
    for key in REPLACED_BY_A_FILE if scenario.fleet.file else ():
        if used_only or getattr(scenario.fleet, key) == getattr(base.fleet, key):
            del data["fleet"][key]
    for section, path in scenario.files.items():
        if folder is not None:
            file = path.resolve()
            same_drive = file.anchor == folder.resolve().anchor
            relative = Path(os.path.relpath(file, folder.resolve())) if same_drive else file
            data[section]["file"] = relative.as_posix()
    return tomli_w.dumps(data)


def save_scenario(scenario: Scenario, path: str | Path, *, overwrite: bool = False) -> Path:
    """Write a scenario file that `load_scenario` reads back."""
    return write_atomically(path, to_toml(scenario, Path(path).parent), overwrite=overwrite)
