"""Compare baselines and learned agents on the same seeds."""

import itertools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leo_nbiot_agents import Agent, FixedAction
from leo_nbiot_agents.agent import CONTROL_ID, WEIGHTS_ID, runs_of
from leo_nbiot_agents.baselines.best_constant import BestConstant
from leo_nbiot_agents.env_maker import detached
from leo_nbiot_agents.identity import is_built_in
from leo_nbiot_agents.jobs.pool import Pool, worker_count
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.registry import AgentSources
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.threads import usable_cores
from leo_nbiot_env.envs import Reward
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.importing import import_name
from leo_nbiot_env.notes import collected_notes, note
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE, REWARD_SCALE
from leo_nbiot_env.world.building import build_world
from leo_nbiot_env.world.geometry import sites
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction
from leo_nbiot_experiments.evaluation import fronts, lineup
from leo_nbiot_experiments.evaluation.episode import Episode, Job, Tracker, check_seeds, play
from leo_nbiot_experiments.evaluation.phase_trace import OnPhase, tracing
from leo_nbiot_experiments.evaluation.results import time_shares_in_words
from leo_nbiot_experiments.evaluation.results_csv import VERSIONS
from leo_nbiot_experiments.evaluation.sites import SiteRun, keep_sites
from leo_nbiot_experiments.progress import progress_bar

DEFAULT_SEEDS = (0, 1, 2, 3, 4)
_PROCESS_BYTES, _DEVICE_BYTES = 250e6, 200


class Comparison(NamedTuple):
    """This is everything that an evaluation runs, checked."""

    agents: dict[str, Agent]
    config: Config
    seeds: list[int]
    is_front: bool = False  # every agent plays each of the `fronts.PREFERENCES`
    reward: Reward | None = None  # a user's, by which every agent is scored too

    @property
    def configs(self) -> list[Config]:
        preferences = fronts.PREFERENCES if self.is_front else [None]
        return [self.config.with_settings(preference=one) for one in preferences]


def prepare(
    sources: AgentSources,
    scenario: ScenarioSource | None = None,
    seeds: Sequence[int] = DEFAULT_SEEDS,
    weights: Sequence[float] | None = None,
    preference: Sequence[float] | str | None = None,
    scheduler: str | Scheduler | None = None,
    changes: dict[str, Any] | None = None,
    trust_code: bool = False,
    reward: Reward | str | None = None,
    **settings: Any,
) -> Comparison:
    """Check the arguments of `evaluate`, so that a refusal comes before any run."""
    seeds, weighings = check_seeds(seeds), None if weights is None else [weights]
    agents = dict(
        lineup.name_agents(sources, weighings, scheduler, by_name_alone=True, trust_code=trust_code)
    )
    listed = list(agents.values())
    is_front = isinstance(preference, str) and preference == "any"
    preference = DEFAULT_PREFERENCE if is_front else preference
    config = lineup.one_config(listed, scenario, changes, preference=preference, **settings)
    part = lineup.own_reward(listed) if reward is None else _checked_reward(reward)
    for agent in (run for one in listed for run in runs_of(one)):
        if isinstance(agent, BestConstant):
            agent.reward = part
        Player.of(agent, config).env(config).close()
        lineup.warn_of_transfer(agent, config)
        if is_front and agent.preference:
            note(f"{agent.name} was trained for only one of the preferences")
    return Comparison(agents, config, seeds, is_front, part)


def _checked_reward(given: Any) -> Reward:
    part = import_name(given) if isinstance(given, str) and ":" in given else given
    part = part() if isinstance(part, type) and issubclass(part, Reward) else part
    if not isinstance(part, Reward) or part.is_vector:
        raise InputError(
            f"reward must be a Reward of your own that gives one number, not {given!r:.60}"
        )
    return detached(part)


def _affordable_processes(scenario: Scenario) -> int:
    """Return one for each core, within half of the machine's memory."""
    if not hasattr(os, "sysconf"):
        return usable_cores()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    each = _PROCESS_BYTES + _DEVICE_BYTES * build_world(scenario).devices
    return max(1, min(usable_cores(), int(memory / 2 / each)))


def play_all(
    jobs: Sequence[Job],
    workers: int | None,
    advance: Callable[[float], None],
    followers: Sequence[OnPhase] = (),
) -> list[Episode]:
    """Helpers take only agents that hold none of a user's code. The others play here, in order and
    as the very objects that were given, so whatever they record or change is the caller's to see.
    """
    trackers, episodes = [Tracker(advance) for _ in jobs], {}
    numbers = {id(job): number for number, job in enumerate(jobs)}

    def here(job: Job) -> Episode:
        number = numbers[id(job)]
        return play(job, trackers[number], followers[number] if followers else None)

    def stays(job: Job) -> bool:
        return not is_built_in([job.player, job.config, job.reward])

    with Pool(play, workers) as pool:
        for number, episode in pool.run(jobs, here, stays):
            trackers[number](1)
            episodes[number] = episode
    return [episodes[number] for number in range(len(jobs))]


class _Entry(NamedTuple):
    """This is one row of the results, and the job that gives it."""

    name: str
    run: int
    agent: Agent
    config: Config
    seed: int
    job: int


def _same_episodes(player: Player, config: Config, reward: Reward | None) -> Any:
    """Fixed weights or controls play alike at every preference, so one episode serves them all."""
    agent = player.agent
    is_alike = type(agent) is FixedAction and agent.env_id in (WEIGHTS_ID, CONTROL_ID)
    return np.asarray(agent.act(None)).tobytes() if is_alike and not reward else config.preference


def _plan(comparison: Comparison, reduce_devices: Any, keep: Any) -> tuple[list[_Entry], list[Job]]:
    """Devices and sites are kept of each agent's first run and preference."""
    entries, jobs, numbers = [], list[Job](), dict[Any, int]()
    fleet = sites.reading_of(comparison.config.scenario)
    for name, whole in comparison.agents.items():
        for (run, agent), config in itertools.product(
            enumerate(runs_of(whole)), comparison.configs
        ):
            player, is_first = Player.of(agent, config), not any(one[0] == name for one in numbers)
            for seed in comparison.seeds:
                key = name, run, _same_episodes(player, config, comparison.reward), seed
                if key not in numbers:
                    numbers[key] = len(jobs)
                    reducing = reduce_devices if is_first and seed == comparison.seeds[0] else None
                    jobs.append(
                        Job(
                            player,
                            config,
                            seed,
                            reducing,
                            keep if is_first else None,
                            comparison.reward,
                            fleet,
                        )
                    )
                entries.append(_Entry(name, run, agent, config, seed, numbers[key]))
    return entries, jobs


def run(
    comparison: Comparison,
    progress: bool = False,
    on_devices: Callable[[str, Any], None] | None = None,
    *,
    reduce_devices: Callable[[dict[str, Array]], Any] = dict,
    workers: int | None = None,
    trace: str | Path | None = None,
    on_sites: Callable[[SiteRun], None] | None = None,
) -> pd.DataFrame:
    """Run a comparison.

    `on_devices` is handed each agent's device table of the first seed, after `reduce_devices`.
    On orbits, `on_sites` is handed the sites of every run.
    """
    entries, jobs = _plan(comparison, on_devices and reduce_devices, on_sites and keep_sites)
    owners = list({one.job: one for one in entries}.values())  # a row for each job
    scenario = comparison.config.scenario
    workers = _affordable_processes(scenario) if workers is None else worker_count(workers)
    with progress_bar("Evaluating", len(jobs), progress) as advance:
        if trace is None:
            episodes = play_all(jobs, workers, advance)
        elif comparison.is_front:
            raise InputError("a trace is of one preference, and not of any")
        else:
            with tracing(Path(trace), scenario) as follow:
                names = (one.name + f" (run {one.run})" * bool(one.run) for one in owners)
                followers = [follow(name, job.seed) for name, job in zip(names, jobs, strict=True)]
                episodes = play_all(jobs, 1, advance, followers)
    for owner, job, episode in zip(owners, jobs, episodes, strict=True):
        if on_sites and job.keep:
            on_sites(SiteRun(owner.name, owner.seed, *episode.results.pop("kept")))
        if on_devices and job.reduce_devices:
            on_devices(owner.name, episode.devices)
    results = pd.DataFrame([_row(one, dict(episodes[one.job].results)) for one in entries])
    is_borrowed = [one.config != jobs[one.job].config for one in entries]
    if any(is_borrowed):
        weighed = fronts.scaled_kpis(results) * [one.config.preference for one in entries]
        results.loc[is_borrowed, "return"] = REWARD_SCALE * weighed.sum(axis=1)[is_borrowed]
    results.attrs["scenario"] = scenario.with_absolute_paths().model_dump_json()
    return results


def _row(entry: _Entry, measured: dict[str, Any]) -> dict[str, Any]:
    about = lineup.describe(entry.agent, entry.config)
    about = lineup.described(about, {key: measured.pop(key) for key in about if key in measured})
    return {
        "agent": entry.name,
        "seed": entry.seed,
        **measured,
        "run": entry.run,
        **about,
        **VERSIONS,
    }


def evaluate(
    agents: AgentSources,
    scenario: ScenarioSource | None = None,
    *,
    seeds: Sequence[int] = DEFAULT_SEEDS,
    weights: Sequence[float] | None = None,
    preference: Sequence[float] | str | None = None,
    objective: str | None = None,
    scheduler: str | Scheduler | None = None,
    traffic: TrafficFunction | str | None = None,
    link: LinkFunction | str | None = None,
    reward: Reward | str | None = None,
    progress: bool = False,
    workers: int | None = None,
    trace: str | Path | None = None,
    **shortcuts: Any,
) -> pd.DataFrame:
    """Run each agent on each seed in one world, and return one row for each pair.

    Args:
        agents: names, paths of trained agents, SB3 models, `Agent`s or scheduler functions.
            A dict names them, and makes one agent of a list of training runs, as in
            `{"ppo": [first, second]}`. The column `run` then numbers those.
        scenario: by default `iot-ntn` for files of your own. Otherwise it is the one that the first
            agent was trained on or registered with, or the default that all the agents' ids share.
        seeds: every agent meets the same devices and packets on a seed.
        weights: α, β, γ for the agents that are a scheduler. Default 0.2, 0.7, 0.1.
        preference: weights of the three KPIs, for learned agents and the `return` column.
            `"any"` plays 28 preferences, whose front `summarise` measures.
        objective: `"paper"` or `"service"`. By default a trained agent's own, else the env's.
        scheduler: what packs for `fair-rate` and learned agents.
        traffic, link: functions of your own, as for `gym.make`. Every agent meets them.
        reward: a `Reward` of your own, whose sum is each agent's `wrapped_return`. By default it is
            that of the first agent whose env has one.
        progress: show a bar on standard error.
        workers: the most processes to use, this one included. By default one for each core.
        trace: a folder in which to write each phase's KPIs and grants, as CSV.
        shortcuts: `passes`, `orbits`, `satellites`, `fleet`, `stations`, `hours` or `start`.
    """
    comparison = prepare(
        agents,
        scenario,
        seeds=seeds,
        weights=weights,
        scheduler=scheduler,
        preference=preference,
        objective=objective,
        traffic=traffic,
        link=link,
        reward=reward,
        **shortcuts,
    )
    with collected_notes() as notes:  # which each seed would repeat
        results = run(comparison, progress, workers=workers, trace=trace)
    for message in (*notes, *time_shares_in_words(results)):
        note(message)
    return results
