"""The envs' arguments, in the forms that RL libraries hand them over and want them back."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from enum import Enum
from typing import Any, TypeVar, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec

from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.errors import InputError, UnknownArgumentError, nearest, unknown
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.merging import is_mission
from leo_nbiot_env.scenario.presets import MISSION_PRESET
from leo_nbiot_env.scenario.toml_file import ScenarioSource, load_to_change

Constructor = TypeVar("Constructor", bound=Callable[..., None])

# Keyword arguments that stand for a setting of the scenario.
SHORTCUTS = {
    "passes": "passes",
    "orbits": "orbits.file",
    "satellites": "orbits.satellites",
    "hours": "orbits.hours",
    "start": "orbits.start",
    "fleet": "fleet.file",
    "stations": "ground.file",
}
_OF_THE_CORE = (
    *Flight._fields,
    "scheduler",
    "seeds",
    "render_mode",
    "track_delay",
    "final_measures",
)
COMMON_ARGUMENTS = (*SHORTCUTS, *_OF_THE_CORE)  # which every env takes
SETTABLE = (*_OF_THE_CORE, "reward")
ARGUMENTS = (*SHORTCUTS, *SETTABLE)
RESET_OPTIONS = ("preference", "scenario", "objective")


def check_arguments(shortcuts: Iterable[str], own: Iterable[str] = ()) -> None:
    """Refuse a name that is no shortcut. `own` are the arguments that an id adds to the core's."""
    for name in shortcuts:
        if name not in SHORTCUTS:
            hint = unknown("argument", name, [*own, *COMMON_ARGUMENTS])
            raise UnknownArgumentError(f"got an unexpected keyword argument {name!r}: {hint}")


def resolve_scenario(
    scenario: ScenarioSource | None = None,
    default: ScenarioSource = "small",
    changes: Mapping[str, Any] | None = None,
    /,
    **shortcuts: Any,
) -> Scenario:
    """Load a scenario, and apply the SHORTCUTS and then the `changes`.

    Without a scenario it takes `default`, or `iot-ntn` if those bring orbits, sites or stations.
    """
    check_arguments(shortcuts)
    given = {SHORTCUTS[name]: value for name, value in shortcuts.items() if value is not None}
    changes = {**given, **(changes or {})}
    if scenario is None:
        scenario = MISSION_PRESET if is_mission(changes) else default
    loaded = load_to_change(scenario, changes)
    if loaded.strip and "orbits.file" in given:
        changes.setdefault("passes", None)  # the strip's passes say nothing of these orbits
    elif loaded.strip and any(key.startswith("orbits.") for key in given):
        raise InputError("satellites, hours and start need orbits, and this scenario has a strip")
    return loaded.with_changes(changes) if changes else loaded


def _is_scenario(data: Mapping[str, Any]) -> bool:
    """Whether a dict holds something that only a scenario's keys allow."""
    return "scenario" not in data and any(
        key in ("preset", *Scenario.model_fields)
        and (key not in ARGUMENTS or isinstance(value, Mapping))
        for key, value in data.items()
    )


def takes_config(constructor: Constructor) -> Constructor:
    """Let a constructor take its keyword arguments as one dict, as RLlib hands them over."""

    @functools.wraps(constructor)
    def construct(self: Any, *positional: Any, **arguments: Any) -> None:
        if positional and isinstance(positional[0], Mapping) and not _is_scenario(positional[0]):
            positional, arguments = positional[1:], {**positional[0], **arguments}
        constructor(self, *positional, **arguments)

    return cast(Constructor, construct)


def check_reset_options(options: Mapping[str, Any]) -> None:
    """Refuse an option that was meant for this env. One meant for a wrapper gets a warning."""
    for name in options:
        if name in RESET_OPTIONS:
            continue
        message = unknown("reset option", name, RESET_OPTIONS)
        if nearest(name, ARGUMENTS, cutoff=0.7):
            raise InputError(message)
        warnings.warn(f"the env ignores the {message}", stacklevel=3)


def check_settable(name: str) -> None:
    """Refuse an attribute that looks like a setting, but that no env would read."""
    if name not in SETTABLE and nearest(name, ARGUMENTS, cutoff=0.85):
        raise InputError(unknown("setting of a running env", name, SETTABLE))


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_plain, value))
    if isinstance(value, range):
        return list(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date):
        return value.isoformat()
    return value.value if isinstance(value, Enum) else value


class PlainSpec:
    """Keeps the arguments in an env's `spec` as plain data, so that `spec.to_json()` works."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:  # a subclass's own arguments stay as it takes them
            ours = (*ARGUMENTS, "autoreset_mode")
            kwargs = {k: _plain(v) if k in ours else v for k, v in spec.kwargs.items()}
            spec = dataclasses.replace(spec, kwargs=kwargs)
        self._spec = spec
