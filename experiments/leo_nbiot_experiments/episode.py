"""Run one agent on one seed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import gymnasium as gym

from leo_nbiot_agents import Agent
from leo_nbiot_agents.agent import ALLOCATION_ID
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.base import PhaseEnv
from leo_nbiot_env.envs.rewards import episode_return
from leo_nbiot_env.jit import Array
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.schedulers.checks import whole_number

_STEPS_PER_REPORT = 128


class Episode(NamedTuple):
    results: dict[str, float]  # the KPIs, the return and the further measures
    devices: dict[str, Array]


def check_seeds(seeds: Sequence[int]) -> list[int]:
    checked = [whole_number("a seed", seed, 0, 2**53) for seed in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"seeds must be one or more different numbers, not {list(seeds)}")
    return checked


def env_for(
    agent: Agent, scenario: Scenario, preference: Sequence[float] | None, **arguments: Any
) -> PhaseEnv:
    if agent.env_id != ALLOCATION_ID:
        arguments["scheduler"] = agent.scheduler
    env = gym.make(agent.env_id, scenario=scenario, preference=preference, **arguments)
    return cast(PhaseEnv, env.unwrapped)


def run_episode(
    agent: Agent,
    scenario: Scenario,
    seed: int,
    preference: Sequence[float] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Episode:
    """Play a whole episode. `on_progress` is told each further share of it that is done."""
    agent = agent.fastest()
    env = env_for(agent, scenario, preference, track_delay=True)
    observation, info = env.reset(seed=seed)
    agent.reset(seed)
    steps = env.episode_steps
    for first in range(0, steps, _STEPS_PER_REPORT):
        batch = min(_STEPS_PER_REPORT, steps - first)
        for _ in range(batch):
            observation, _, _, _, info = env.step(agent.act(observation))
        if on_progress:
            on_progress(batch / steps)
    results = {key: info[key] for key in KPI_KEYS}
    results["return"] = episode_return(results, env.preference, scenario.radio.subcarriers)
    return Episode(results | env.measures(), env.device_table())
