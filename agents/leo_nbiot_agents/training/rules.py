"""Tune a hand-made rule by the search that finds a best constant."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import gymnasium as gym
import numpy as np

from leo_nbiot_agents.training.start import train
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.core import PhaseEnv


class Rule(Protocol):
    def action(self, observation: Array) -> Array: ...


SomeRule = TypeVar("SomeRule", bound=Rule)


class _ByRule(gym.Wrapper[Any, Any, Any, Any]):
    """The action is the rule's values, and the rule acts."""

    def __init__(
        self,
        kind: Callable[..., PhaseEnv],
        rule_of: Callable[[Array], Rule],
        size: int,
        /,
        **arguments: Any,
    ) -> None:
        super().__init__(kind(**arguments))
        self.action_space, self._rule_of = gym.spaces.Box(-1, 1, (size,), np.float32), rule_of

    def reset(self, **arguments: Any) -> Any:
        self._seen, info = super().reset(**arguments)
        self._rule: Rule | None = None
        return self._seen, info

    def step(self, action: Any) -> Any:
        self._rule = self._rule or self._rule_of(action)
        self._seen, *rest = super().step(self._rule.action(self._seen))
        return self._seen, *rest


def tune(
    folder: str | Path,
    kind: Callable[..., PhaseEnv],
    rule_of: Callable[[Array], SomeRule],
    size: int,
    **arguments: Any,
) -> SomeRule:
    """`rule_of` takes `size` values from -1 to 1. The other arguments are those of `train`."""
    gym.register("ByRule-v0", partial(_ByRule, kind, rule_of, size))
    agent = train(folder, env_id="ByRule-v0", algorithm="constant", **arguments)
    return rule_of(agent.act(agent.arrays["mean"]))
