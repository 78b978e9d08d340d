"""Baselines that choose the schedule of Allocation-v0 from its candidate table."""

import warnings
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from leo_nbiot_agents.agent import Agent
from leo_nbiot_agents.env_maker import Env, core_of
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.schedulers import schedule_phase
from leo_nbiot_env.schedulers.checks import numbers
from leo_nbiot_env.simulator.phase import check_scheduler

Table: TypeAlias = dict[str, Array]
_NO_COLUMNS = ("limits", "most_grants", "downlink_left", "summary")


class _AllColumns(gym.Wrapper[Any, Any, Any, Any]):
    """Adds to Allocation-v0's observation the columns of `candidates()` that it lacks."""

    def __getattr__(self, name: str) -> Any:
        """It stands in for the env that `wrap_env` was given."""
        if name.startswith("_") or name == "env":
            raise AttributeError(name)
        return getattr(self.env, name)

    def _completed(self, observation: Table) -> Table:
        return core_of(self).candidates() | observation

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        return self._completed(observation), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(action)
        return self._completed(observation), *rest


class _Candidates(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise KeyError(
            f"{unknown('column', name, self)} Those that only `candidates()` has, such as age_s, "
            "need the env that `ProfitAgent.wrap_env` returns"
        )


def _keep_to_budget(schedule: Array, ranks: Array, prices: Array, left: int) -> None:
    """Pay for the grants from the highest ranked down, and withdraw each that costs too much."""
    granted = np.flatnonzero(schedule >= 0)
    for row in granted[np.argsort(-ranks[granted], kind="stable")]:
        if prices[row] <= left:
            left -= prices[row]
        else:
            schedule[row] = -1


class ProfitAgent(Agent):
    """Subclass this and write `profits`; time shares and packing are done for you."""

    marginal = True  # share time by the best candidates' needs, not by the paper's rule
    _has_offered = False

    def profits(self, candidates: Table) -> Array:
        """What each candidate's grant is worth, from the columns of the env's `candidates()`.

        A candidate of negative profit is never granted. A phase may have no candidates.
        """
        raise NotImplementedError(f"{type(self).__name__} has no profits method")

    def wrap_env(self, env: Env) -> Env:
        check_scheduler(core_of(env).scenario, self.scheduler)
        return _AllColumns(env)

    def _warn_if_all_negative(self, profits: Array) -> None:
        self._has_offered = bool((profits >= 0).any())
        if len(profits) and not self._has_offered:
            warnings.warn(
                f"all the profits of {self.name or type(self).__name__} are negative, and those "
                "are never granted. To rank by a score, return np.exp(score)",
                stacklevel=1,
            )

    def act(self, observation: Table) -> Array:
        count = np.count_nonzero(observation["mask"])
        subframes, subcarriers = observation["limits"]
        table = _Candidates({k: v[:count] for k, v in observation.items() if k not in _NO_COLUMNS})
        profits = numbers("profits", self.profits(table))
        if not self._has_offered:
            self._warn_if_all_negative(profits)
        schedule = schedule_phase(
            profits,
            table["subframes"],
            table["group"],
            subframes,
            subcarriers,
            self.scheduler,
            self.marginal,
            observation["most_grants"][0] if "most_grants" in observation else None,
        )
        if "downlink_left" in observation:
            ranks = profits / table["subframes"]
            _keep_to_budget(schedule, ranks, table["grant_price"], observation["downlink_left"][0])
        action = np.full(len(observation["mask"]), subcarriers, np.int64)
        action[:count] = np.where(schedule < 0, subcarriers, schedule)
        return action
