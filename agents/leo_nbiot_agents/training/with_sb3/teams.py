"""The VecEnv of training: copies play in teams on the same packets, and earn their lead.

Most of a step's reward comes from where the beam is and what arrived, not from the action. The
teammates' mean takes that out. It does not depend on a copy's own actions, so the best policy
stays the same. Rewards are also scaled to be as large in long episodes as in short.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from leo_nbiot_agents.env_maker import Env, can_batch, choose_reward, core_of
from leo_nbiot_agents.sb3.vec_env import NativeVecEnv
from leo_nbiot_agents.training.plan import FIRST_TRAINING_SEED, Plan, by_cost, draw_preference
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.simulator.objectives import REWARD_SCALE
from leo_nbiot_env.world.building import largest_sizes

TEAM_SIZE = 4
_COPIES = 64
_COPIES_FOR_DECISIONS = {False: 16, True: 64}  # of each scenario, for one preference and for any
# Large fleets get fewer copies. On a mission, each device has more to remember.
_DEVICE_BUDGET, _MISSION_BUDGET = 10_000_000, 2_500_000


def team_configs(plan: Plan) -> list[Config]:
    """Return each team's settings."""
    configs = plan.played
    largest = max(largest_sizes(one.scenario)[1] for one in configs)
    budget = _MISSION_BUDGET if any(one.orbits for one in plan.scenarios) else _DEVICE_BUDGET
    copies = (
        _COPIES_FOR_DECISIONS[plan.any_preference] * len(configs) if plan.decisions else _COPIES
    )
    teams = max(len(configs), min(copies, budget // largest) // TEAM_SIZE)
    if plan.decisions:
        return [configs[number] for number in by_cost(configs, teams)]
    return [configs[team % len(configs)] for team in range(teams)]


class Fixtures:
    """These are each team's episodes, drawn when the first of its members gets to them."""

    def __init__(self, copies: int, any_preference: bool, seed: Sequence[int]) -> None:
        self._rng, self._any_preference = np.random.default_rng(seed), any_preference
        self._waiting: list[list[tuple[int, Any]]] = [[] for _ in range(copies)]

    def next_episode(self, copy: int) -> tuple[int, dict[str, Any] | None]:
        """Return the seed and the options of a copy's next reset."""
        if not self._waiting[copy]:
            seed = FIRST_TRAINING_SEED + int(self._rng.integers(2**40))
            options = {"preference": draw_preference(self._rng)} if self._any_preference else None
            first = copy - copy % TEAM_SIZE
            for waiting in self._waiting[first : first + TEAM_SIZE]:
                waiting.append((seed, options))
        return self._waiting[copy].pop(0)


class _NativeMembers(NativeVecEnv):
    def __init__(self, envs: Sequence[Any], fixtures: Fixtures) -> None:
        super().__init__(envs)
        self._fixtures = fixtures

    def _restart(self, copy: int, seed: int | None = None, options: Any = None) -> None:
        super()._restart(copy, *self._fixtures.next_episode(copy))


class _Member(Monitor[Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], fixtures: Fixtures, copy: int) -> None:
        super().__init__(env)
        self._fixtures, self._copy = fixtures, copy

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        seed, options = self._fixtures.next_episode(self._copy)
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> Any:
        step = super().step(action)
        if step[2] or step[3]:
            step[4]["episode"] |= core_of(self).scores()
        return step


def teammates_mean(values: Array) -> Array:
    """For each copy's row, return the mean of the other rows in its team."""
    teams = values.reshape(-1, TEAM_SIZE, *values.shape[1:])
    others = (teams.sum(axis=1, keepdims=True) - teams) / (TEAM_SIZE - 1)
    return np.asarray(others.reshape(values.shape))


class Teams(VecEnvWrapper):
    """Every TEAM_SIZE envs in a row are a team, and must have one scenario."""

    def __init__(self, envs: Sequence[Env], any_preference: bool, seed: Sequence[int]) -> None:
        fixtures = Fixtures(len(envs), any_preference, seed)
        members: VecEnv
        for env in envs:
            choose_reward(env, "shaped")  # the teammates are a better baseline than a constant
        if can_batch(envs[0]):
            members = _NativeMembers([env.unwrapped for env in envs], fixtures)
        else:
            members = DummyVecEnv([partial(_Member, e, fixtures, n) for n, e in enumerate(envs)])
        super().__init__(members)
        self._gains = 10 * np.array([core_of(env).episode_steps for env in envs]) / REWARD_SCALE

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, dones, infos = self.venv.step_wait()
        if isinstance(self.venv, NativeVecEnv):
            rewards = self.venv.precise_rewards
        scaled = rewards * self._gains
        return observations, (scaled - teammates_mean(scaled)).astype(np.float32), dones, infos
