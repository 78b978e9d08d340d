"""`best-constant`: the best fixed action in another agent's env, which that agent must beat."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_agents.agent import WEIGHTS_ID, Agent, FixedAction
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.baselines.constant_search import Search, Trials
from leo_nbiot_agents.env_maker import Env, Registration, core_of, is_bare
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Config, Reward, WeightsEnv
from leo_nbiot_env.notes import collected_notes

MOST_PLACES = 32
_LEVELS = 33  # of each place of a box
_MOST_CHOICES = 256
_STARTS = 81


def _levels(space: spaces.Space[Any]) -> list[Array]:
    """List the values that each place of the action may take, or none if it is too large."""
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
        is_small = len(counts) <= MOST_PLACES and counts.max() <= _MOST_CHOICES
        pairs = zip(np.ravel(space.start), counts, strict=True)
        return [first + np.arange(count) for first, count in pairs] if is_small else []
    if isinstance(space, spaces.Box) and space.is_bounded() and space.low.size <= MOST_PLACES:
        return list(np.linspace(space.low.ravel(), space.high.ravel(), _LEVELS, axis=1))
    return []


def _starts(counts: Array) -> list[Array]:
    """Take every point of a small grid, and else its corners and middles, or a sample of those."""
    marks = [
        range(n) if np.prod(counts, dtype=float) <= _MOST_CHOICES else {0, n // 2, n - 1}
        for n in counts
    ]
    if np.prod([len(one) for one in marks], dtype=float) <= _MOST_CHOICES:
        return [counts // 2, *map(np.array, itertools.product(*map(sorted, marks)))]
    rng = np.random.default_rng(0)
    sample = np.transpose([rng.choice(sorted(one), _STARTS) for one in marks])
    return [counts // 2, *sample]


def best_on_grid(counts: Array, values: Callable[[Sequence[Array]], Array]) -> Array:
    """Return the best point that a compass search finds, from the best of a coarse grid."""
    points = _starts(counts)
    best = points[int(np.argmax(values(points)))]
    for step in (16, 8, 4, 2, 1):
        before = None
        while before is not best:
            before = best
            for move in step * np.eye(len(counts), dtype=int):
                points = [best, *(np.clip(best + way * move, 0, counts - 1) for way in (1, -1))]
                best = points[int(np.argmax(values(points)))]
    return best


class _InItsEnv(FixedAction):
    """It holds one action behind another agent's wrappers."""

    like: Agent

    def wrap_env(self, env: Env) -> Env:
        return self.like.wrap_env(env)


class BestConstant(Agent):
    """It holds the fixed action that earns most in the env of the agent `like`.

    `evaluate` sets that to the first other agent. Without one it is `best-weights`.
    """

    name, env_id = "best-constant", WEIGHTS_ID

    def __init__(self, like: Agent | None = None, reward: Reward | None = None) -> None:
        self.like, self.reward, self._weights = like and like.fastest(), reward, BestWeights()
        self._found: dict[Config, Agent] = {}
        if self.like:
            self.env_id, self.env_spec = self.like.env_id, self.like.env_spec
            if "scheduler" in vars(self.like) or type(self.like).scheduler != Agent.scheduler:
                self.scheduler = self.like.scheduler

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_found": {}}

    def _env(self, config: Config, scheduler: Any) -> Env:
        env = Registration.of(self.env_spec or self.env_id).make(config, scheduler)
        if self.reward:
            core_of(env).reward = self.reward
        return self.like.wrap_env(env) if self.like else env

    def _search(self, config: Config) -> Agent:
        with collected_notes():  # the run itself will give these warnings
            env = self._env(config, vars(self).get("scheduler"))
            space, core = env.action_space, core_of(env)
            scheduler = core.scheduler or self.scheduler
        if is_bare(env) and type(core) is WeightsEnv and not isinstance(core.reward, Reward):
            self._weights.name, self._weights.scheduler = self.name, scheduler
            return self._weights.suited_to(config)
        if not core.parts.is_flat or not (levels := _levels(space)):
            raise InputError(
                f"best-constant tunes 1 to {MOST_PLACES} bounded values that mean the same in each "
                f"step, and {self.like and self.like.name} has no such action. List an agent of "
                "another env first, or take best-weights"
            )

        def action_at(point: Array) -> Array:
            values = [own[place] for own, place in zip(levels, point, strict=True)]
            return np.array(values, space.dtype).reshape(space.shape or ())

        with collected_notes():
            search = Search.of(config, scheduler)
            trials = Trials(search, lambda: self._env(search.config, search.scheduler))
            counts = np.array([len(one) for one in levels])
            best = best_on_grid(counts, lambda some: trials.totals([*map(action_at, some)])[:, 0])
        search.warn_if_cut(self.name)
        agent = _InItsEnv(self.name, self.env_id, action_at(best), scheduler)
        agent.like, agent.env_spec = self.like or Agent(), self.env_spec
        return agent

    def suited_to(self, config: Config) -> Agent:
        if config not in self._found:
            self._found[config] = self._search(config)
        return self._found[config]

    def act(self, observation: Any) -> Array:
        raise InputError("best-constant searches within evaluate, sweep or leaderboard")
