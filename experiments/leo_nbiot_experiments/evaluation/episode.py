"""Play one agent on one seed, and measure the episode."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.env_maker import choose_reward, core_of, is_users_reward
from leo_nbiot_agents.player import Player, rewards_of
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Flight, Reward
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.rewards.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.world import description
from leo_nbiot_env.world.drawing import drawn_in_words
from leo_nbiot_experiments.evaluation import lineup

_STEPS_PER_REPORT = 128


class Episode(NamedTuple):
    results: dict[str, Any]  # the KPIs, the return, the further measures, and what was run
    devices: Any  # the device table, or what a job keeps of it


def check_seeds(seeds: Sequence[int]) -> list[int]:
    checked = [whole_number("a seed", seed, 0, 2**53) for seed in seeds]
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"seeds must be one or more different numbers, not {list(seeds)}")
    return checked


def _measured(core: PhaseEnv, name: str, paid: Any) -> dict[str, Any]:
    flight = core.flown.flight
    results: dict[str, Any] = core.scores() | core.measures() | {"steps": core.phases_flown}
    results |= {"limited_by": ". ".join(core.limits()), **description.facts(core.mission)}
    if flight.scenario.draw:
        results["drawn"] = drawn_in_words(core.mission)
    results |= flight.function_names() | {"doppler_groups": core.mission.groups}
    if core.scheduler:
        results["scheduler"] = lineup.scheduler_name(core.scheduler)
        results |= core.schedule_settings()
    results["throughput_unit_kbps"] = KBPS_PER_SUBCARRIER * core.mission.radio.beam_width
    if is_users_reward(core.parts.reward):
        results["wrapped_return"] = core.rewards_paid
    if np.ndim(paid) == 0 and not math.isclose(paid, core.rewards_paid, abs_tol=1e-4):
        results["wrapped_return"] = float(paid)
        warnings.warn(
            f"the env of {name} changes the reward. `return` is the task's own, which compares "
            "with other agents; `wrapped_return` is the sum of the changed rewards",
            stacklevel=1,
        )
    if core.steps_taken < core.episode_steps:
        warnings.warn(
            f"the env of {name} ends its episodes early, so its figures are of fewer `steps` "
            f"than the scenario's {core.simulation_state.settings.steps:,}, and do not compare "
            "with whole ones",
            stacklevel=1,
        )
    return results


class Tracker:
    """Turns the shares of one episode that are done into the steps of a progress bar."""

    def __init__(self, advance: Callable[[float], None]) -> None:
        self._advance, self._done = advance, 0.0

    def __call__(self, done: float) -> None:
        self._advance(done - self._done)
        self._done = done


class Job(NamedTuple):
    player: Player
    flight: Flight
    seed: int
    reduce_devices: Callable[[dict[str, Array]], Any] | None = dict  # None: they are not wanted
    keep: Callable[[PhaseEnv], Any] | None = None  # of the ended episode, as the result `kept`
    reward: Reward | None = None  # a user's, which is paid in place of the env's own


def play(
    job: Job,
    on_progress: Callable[[float], None] = lambda share: None,
    on_phase: Callable[[PhaseEnv], None] | None = None,
) -> Episode:
    """Play a whole episode. `on_progress` is told now and then what share of it is done."""
    env, agent, paid = job.player.env(job.flight), job.player.agent, 0.0
    core = core_of(env)
    core.track_delay = True
    choose_reward(env, "plain")
    if job.reward:
        core.reward = job.reward
    if on_phase:
        core.watch_phases(on_phase)
    try:
        for step, reward in enumerate(rewards_of(agent, env, job.flight, job.seed)):
            paid += reward
            if step % _STEPS_PER_REPORT == 0:
                on_progress(core.steps_taken / core.episode_steps)
    finally:
        env.close()
    devices = job.reduce_devices(core.device_table()) if job.reduce_devices else None
    kept = {"kept": job.keep(core)} if job.keep else {}
    return Episode(_measured(core, agent.name, paid) | kept, devices)
