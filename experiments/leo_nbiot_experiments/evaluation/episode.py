"""Play one agent on one seed, and measure the episode."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.env_maker import choose_reward, core_of, is_users_reward
from leo_nbiot_agents.player import Player, rewards_of
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Config, Reward
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.schedulers.whole_phase import WEIGHT_DECIMALS
from leo_nbiot_env.simulator.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.world import description
from leo_nbiot_env.world.drawing import drawn_in_words
from leo_nbiot_env.world.geometry import sites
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


def schedule_settings(core: PhaseEnv) -> dict[str, Any]:
    """Say how an episode has been scheduled so far, as the columns of a result.

    `alpha`, `beta` and `gamma` are means over the phases in which the paper's profit counted, or
    NaN. `time_shares` is `"paper"`, or else `"marginal"` or `"own"`.
    """
    totals = core.simulator.state.totals
    means = np.round(totals.weight_sums / (totals.weighted_phases or np.nan), WEIGHT_DECIMALS)
    rule = core.parts.action.share_rule if totals.marginal_phases else "paper"
    return {**dict(zip(WEIGHT_NAMES, means.tolist(), strict=True)), "time_shares": rule}


def _measured(core: PhaseEnv, name: str, total: Any) -> dict[str, Any]:
    config = core.episode_config
    results: dict[str, Any] = core.scores() | core.measures() | {"steps": core.phases_done}
    results |= {"limited_by": ". ".join(core.limits()), **description.facts(core.mission)}
    if config.scenario.draw:
        results["drawn"] = drawn_in_words(core.mission)
    results |= config.function_names() | {"doppler_groups": core.mission.groups}
    if core.scheduler:
        results["scheduler"] = lineup.scheduler_name(core.scheduler)
        results |= schedule_settings(core)
    results["throughput_unit_kbps"] = KBPS_PER_SUBCARRIER * core.mission.radio.beam_width
    if is_users_reward(core.parts.reward):
        results["wrapped_return"] = core.reward_sum
    if np.ndim(total) == 0 and not math.isclose(total, core.reward_sum, abs_tol=1e-4):
        results["wrapped_return"] = float(total)
        note(
            f"the env of {name} changes the reward. `return` is the task's own, which compares "
            "with other agents; `wrapped_return` is the sum of the changed rewards"
        )
    if core.steps_taken < core.episode_steps:
        note(
            f"the env of {name} ends its episodes early, so its figures are of fewer `steps` "
            f"than the scenario's {core.simulator.state.settings.steps:,}, and do not compare "
            "with whole ones"
        )
    return results


class Tracker:
    """It turns the shares of one episode that are done into the steps of a progress bar."""

    def __init__(self, advance: Callable[[float], None]) -> None:
        self._advance, self._done = advance, 0.0

    def __call__(self, done: float) -> None:
        self._advance(done - self._done)
        self._done = done


class Job(NamedTuple):
    player: Player
    config: Config
    seed: int
    reduce_devices: Callable[[dict[str, Array]], Any] | None = dict  # None: they are not wanted
    keep: Callable[[PhaseEnv], Any] | None = None  # of the ended episode, as the result `kept`
    reward: Reward | None = None  # a user's, which counts in place of the env's own
    fleet: sites.Reading | None = None


def play(
    job: Job,
    on_progress: Callable[[float], None] = lambda share: None,
    on_phase: Callable[[PhaseEnv], None] | None = None,
) -> Episode:
    """Play a whole episode. `on_progress` is told now and then what share of it is done."""
    sites.adopt(job.fleet)
    env, agent, total = job.player.env(job.config), job.player.agent, 0.0
    core = core_of(env)
    core.track_delay = True
    choose_reward(env, "plain")
    if job.reward:
        core.reward = job.reward
    if on_phase:
        core.watch_phases(on_phase)
    try:
        for step, reward in enumerate(rewards_of(agent, env, job.config, job.seed)):
            total += reward
            if step % _STEPS_PER_REPORT == 0:
                on_progress(core.steps_taken / core.episode_steps)
    finally:
        env.close()
    devices = job.reduce_devices(core.device_table()) if job.reduce_devices else None
    kept = {"kept": job.keep(core)} if job.keep else {}
    return Episode(_measured(core, agent.name, total) | kept, devices)
