"""The envs' arguments, in the forms that RL libraries hand them over and want them back."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping
from datetime import date
from enum import Enum
from typing import Any, TypeVar, cast

import numpy as np
from gymnasium.envs.registration import EnvSpec

from leo_nbiot_env.envs.config import ARGUMENTS
from leo_nbiot_env.scenario import Scenario

Constructor = TypeVar("Constructor", bound=Callable[..., None])

_LONGEST_RANGE = 100_000  # that is written out as a list


def _is_scenario(data: Mapping[str, Any]) -> bool:
    """Tell whether a dict holds something that only a scenario's keys allow."""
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


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_plain, value))
    if isinstance(value, range) and len(value) <= _LONGEST_RANGE:
        return list(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date):
        return value.isoformat()
    return value.value if isinstance(value, Enum) else value


class PlainSpec:
    """This keeps the arguments in an env's `spec` as plain data, so that `spec.to_json()` works."""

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
