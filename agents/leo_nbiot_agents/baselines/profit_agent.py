"""Agents that give each candidate a profit, and leave time shares and packing to the env."""

import dataclasses
from inspect import getattr_static
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from leo_nbiot_agents.agent import WEIGHTS_ID, Agent
from leo_nbiot_agents.env_maker import Env, core_of
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Action, Parts, PhaseEnv
from leo_nbiot_env.envs.observations import PhaseSummary
from leo_nbiot_env.envs.rewards import PlainReward
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers import schedule_phase
from leo_nbiot_env.schedulers.checks import numbers
from leo_nbiot_env.simulator.phase import check_scheduler
from leo_nbiot_env.state import State
from leo_nbiot_env.world.access import downlink

Table: TypeAlias = dict[str, Array]
_NO_COLUMNS = ("limits", "most_grants", "downlink_left", "summary")


class _AllColumns(gym.Wrapper[Any, Any, Any, Any]):
    """It adds to Allocation-v0's observation the columns of `candidates()` that it lacks."""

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


class ProfitAgent(Agent):
    """Subclass this and write `profits`; time shares and packing are done for you."""

    marginal = False  # True shares time by the best candidates' needs, not by the paper's rule
    _has_offered = False

    def profits(self, candidates: Table) -> Array:
        """What each candidate's grant is worth, from the columns of the env's `candidates()`.

        A candidate of negative profit is never granted. A phase may have no candidates.
        """
        raise NotImplementedError(f"{type(self).__name__} has no profits method")

    def wrap_env(self, env: Env) -> Env:
        check_scheduler(core_of(env).scenario, self.scheduler)
        return _AllColumns(env)

    def checked_profits(self, candidates: Table) -> Array:
        profits = numbers("profits", self.profits(_Candidates(candidates)))
        if len(profits) != len(candidates["device"]):
            raise InputError(
                f"there are {len(profits)} profits for {len(candidates['device'])} candidates"
            )
        self._has_offered = self._has_offered or bool((profits >= 0).any())
        if len(profits) and not self._has_offered:
            note(
                f"all the profits of {self.name or type(self).__name__} are negative, and those "
                "are never granted. To rank by a score, return np.exp(score)"
            )
        return profits

    def act(self, observation: Table) -> Array:
        """Return the schedule that the env would make of these profits, for Allocation-v0."""
        count, limits = np.count_nonzero(observation["mask"]), observation["limits"]
        table = {key: one[:count] for key, one in observation.items() if key not in _NO_COLUMNS}
        schedule = schedule_phase(
            self.checked_profits(table),
            table["subframes"],
            table["group"],
            subframes=limits[0],
            subcarriers=limits[1],
            scheduler=self.scheduler,
            marginal=self.marginal,
            most_grants=observation.get("most_grants", [None])[0],
            prices=table.get("grant_price"),
            budget=observation.get("downlink_left", [0])[0],
        )
        action = np.full(len(observation["mask"]), limits[1], np.int64)
        action[:count] = np.where(schedule < 0, limits[1], schedule)
        return action

    def fastest(self) -> Agent:
        hooks = ("act", "wrap_env", "env_id", "env_spec")
        is_plain = all(getattr_static(self, one) is getattr(ProfitAgent, one) for one in hooks)
        return AsAction(self) if is_plain else self


class _AgentsProfits(Action):
    """This action is empty, and asks an agent for the profits in each phase."""

    agent: ProfitAgent

    def _write(self, state: State) -> None:
        """The agent checks its own profits, which may be negative."""
        candidates, count = self.env.candidates(), state.run.candidates
        candidates["mask"] = np.ones(count, np.int8)
        if self.simulator.scenario.downlink:
            candidates["grant_price"] = np.zeros(count, np.int32)
            downlink.write_first_grant_subframes(state, candidates["grant_price"])
        state.table.profit[:count] = self.agent.checked_profits(candidates)


class _ProfitEnv(PhaseEnv):
    parts = Parts(_AgentsProfits(), PhaseSummary(), PlainReward())


class AsAction(Agent):
    """It plays a `ProfitAgent` as the `Action` of an env, whose own stages then schedule."""

    env_id = WEIGHTS_ID
    env_spec = dataclasses.replace(gym.spec(WEIGHTS_ID), entry_point=_ProfitEnv)

    def __init__(self, agent: ProfitAgent) -> None:
        self.agent, self.name, self.scheduler = agent, agent.name, agent.scheduler

    def wrap_env(self, env: Env) -> Env:
        action: Any = core_of(env).parts.action
        action.agent, action.time_shares = (
            self.agent,
            "marginal" if self.agent.marginal else "paper",
        )
        return env

    def reset(self, seed: int) -> None:
        self.agent.reset(seed)

    def act(self, observation: Any) -> Array:
        return np.zeros(0, np.float32)
