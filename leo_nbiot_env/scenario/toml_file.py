"""Scenarios as TOML files, and as plain data with the same keys."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.files import read_text, write_atomically
from leo_nbiot_env.scenario.merging import merge, stop_drawing
from leo_nbiot_env.scenario.presets import PRESETS
from leo_nbiot_env.scenario.sections import REPLACED_BY_A_FILE, Fleet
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
    raise InputError(unknown("preset", name, [*PRESETS, *FROZEN_TASKS]))


def _from_data(source: Mapping[str, Any]) -> Scenario:
    given, version = dict(source), source.get("format_version", 1)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade leo-nbiot-env"
        )
    name = given.pop("preset", None)
    preset = None if name is None else _by_name(str(name))
    data = preset.model_dump() if preset else {}
    stop_drawing(data, given)
    merge(data, given)
    return with_thresholds_moved(validate(data), preset, given) if preset else validate(data)


def _from_toml(text: str, path: Path) -> Scenario:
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
    return _from_data({"name": path.stem, **given})


def load_scenario(source: ScenarioSource = "small") -> Scenario:
    """The scenario that `source` stands for.

    That is the name of a preset or of a task of the benchmark, the path of a TOML file, a dict
    with such a file's keys, or a `Scenario`.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _from_data(source)
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a preset's name, a path, a dict or a Scenario, not {source!r:.60}"
        )
    path = Path(source)
    is_name = not path.suffix or re.fullmatch(r"[\w-]+@[\d.]+", path.name)
    if is_name and len(path.parts) < 2 and not path.is_file():
        return _by_name(str(source))
    text = read_text(path, limit_mb=1)
    try:
        return _from_toml(text, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def to_toml(scenario: Scenario, folder: Path | None = None, *, used_only: bool = False) -> str:
    """Every setting as TOML. With `folder`, paths are written relative to it.

    The settings that a fleet file stands in for are left out if they are at their defaults, or
    with `used_only` in any case.
    """
    data = scenario.model_dump(mode="json", exclude_none=True)
    for key in REPLACED_BY_A_FILE if scenario.fleet.file else ():
        if used_only or getattr(scenario.fleet, key) == Fleet.model_fields[key].default:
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
