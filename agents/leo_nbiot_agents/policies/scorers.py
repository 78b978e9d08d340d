"""Agents of Priority-v0 that give every candidate a score by one small network."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from leo_nbiot_agents.agent import PRIORITY_ID, Agent, unfamiliar
from leo_nbiot_agents.baselines.marginal_gain import MARGINAL_GAIN
from leo_nbiot_agents.env_maker import Env, core_of, spec_with
from leo_nbiot_agents.policies.trained_agent import NO_TRAINING, StoredAgent
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.scores import ScoresByNetwork, least_shortlist
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.envs.scoring import SelfScoringEnv
from leo_nbiot_env.schedulers import scorer
from leo_nbiot_env.schedulers.scorer import CONTEXT, INPUTS, Scorer
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES


def shows_candidates(space: gym.Space[Any]) -> bool:
    """Whether these are the observations of Priority-v0."""
    keys = {*CANDIDATE_FEATURES, "mask", "summary"}
    if not isinstance(space, spaces.Dict) or set(space) != keys:
        return False
    return space["summary"].shape == (CONTEXT - 1,)


def table_of(observation: Mapping[str, Array]) -> Array:
    """Return the features of the rows in use, as (features, rows)."""
    used = np.flatnonzero(observation["mask"])
    rows = slice(len(used)) if len(used) and used[-1] < len(used) else used  # a slice is quicker
    return np.array([observation[name][rows] for name in CANDIDATE_FEATURES])


def ranking_all(agent: Agent, config: Config) -> Agent:
    """Return a scorer without its shortlist, so that it ranks every candidate.

    It keeps the list only where it was trained, and only if a phase there cannot grant all that
    the list shows. It then gives the results of its training.
    """
    shortlist = agent.env_spec and agent.env_spec.kwargs.get("shortlist")
    if not shortlist or agent.env_id != PRIORITY_ID:
        return agent
    at_home = agent.scenarios and not unfamiliar(agent, config)
    if at_home and shortlist >= least_shortlist(config.scenario):
        return agent
    unlisted = copy.copy(agent)
    others = {k: v for k, v in agent.env_spec.kwargs.items() if k != "shortlist"}  # type: ignore[union-attr]
    unlisted.env_spec = spec_with(PRIORITY_ID, others) if others else None
    return unlisted


def weighted_sum(weights: Mapping[str, float]) -> Scorer:
    """Return the scorer that adds up features by name."""
    direct = np.zeros((INPUTS, CONTEXT))
    direct[[CANDIDATE_FEATURES.index(name) for name in weights], 0] = list(weights.values())
    return Scorer(direct, np.zeros((0, INPUTS)), np.zeros((0, CONTEXT)), np.zeros(0))


class ScorerAgent(StoredAgent):
    """`arrays` are the fields of a `Scorer`. `about["shortlist"]` is that of its training."""

    def __init__(
        self, arrays: dict[str, Array], about: dict[str, Any], name: str = "scorer"
    ) -> None:
        super().__init__(arrays, {**about, "kind": "scorer"}, name)
        self.reset(0)
        if (shortlist := about.get("shortlist")) and self.env_id == PRIORITY_ID:
            self.env_spec = spec_with(PRIORITY_ID, {"shortlist": shortlist})

    def reset(self, seed: int) -> None:
        self._parameters = Scorer(**self.arrays).packed()

    def wrap_env(self, env: Env) -> Env:
        if not shows_candidates(env.observation_space):
            raise InputError(f"{self.name} scores candidates, which {self.env_id} does not show")
        return env

    def act(self, observation: dict[str, Array]) -> Array:
        used, action = observation["mask"] > 0, np.zeros(len(observation["mask"]), np.float32)
        action[used] = scorer.score(self._parameters, table_of(observation), observation["summary"])
        return action

    def suited_to(self, config: Config) -> Agent:
        return ranking_all(self, config)

    def fastest(self) -> Agent:
        altered = "act" in vars(self) or type(self) is not ScorerAgent
        if altered or self.env_spec or self.env_id != PRIORITY_ID:
            return self
        within = copy.copy(self)
        within.__class__ = ScorerWithin
        within.env_spec = dataclasses.replace(gym.spec(PRIORITY_ID), entry_point=SelfScoringEnv)
        return within


class ScorerWithin(ScorerAgent):
    """It hands its network to the env, which then scores in compiled code."""

    def wrap_env(self, env: Env) -> Env:
        action = core_of(env).parts.action
        assert isinstance(action, ScoresByNetwork)
        action.parameters = Scorer(**self.arrays).packed()
        return env

    def act(self, observation: Any) -> Array:
        return np.zeros(0, np.float32)


def rule(name: str, weights: Mapping[str, float]) -> ScorerAgent:
    """Return the agent that ranks by a weighted sum of features."""
    about = {"env_id": PRIORITY_ID, "scheduler": "approximate", **NO_TRAINING}
    return ScorerAgent(weighted_sum(weights)._asdict(), about, name)


def marginal_gain() -> ScorerAgent:
    return rule("marginal-gain", MARGINAL_GAIN)
