"""Compare baselines and learned agents on the same seeds."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from leo_nbiot_agents import Agent
from leo_nbiot_agents.code_hash import is_built_in
from leo_nbiot_agents.jobs.pool import Pool, worker_count
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env import Scenario
from leo_nbiot_env.catching import catching
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.threads import usable_cores
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.world.building import build_world
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction
from leo_nbiot_experiments.evaluation import lineup
from leo_nbiot_experiments.evaluation.episode import Episode, Job, Tracker, check_seeds, play
from leo_nbiot_experiments.evaluation.phase_trace import OnPhase, tracing
from leo_nbiot_experiments.evaluation.readiness import in_order_of_readiness
from leo_nbiot_experiments.evaluation.results import time_shares_in_words
from leo_nbiot_experiments.evaluation.results_csv import VERSIONS
from leo_nbiot_experiments.evaluation.sites import SiteRun, keep_sites
from leo_nbiot_experiments.progress import progress_bar

DEFAULT_SEEDS = (0, 1, 2, 3, 4)
_PROCESS_BYTES, _DEVICE_BYTES = 250e6, 200


class Comparison(NamedTuple):
    """Everything that an evaluation runs, checked."""

    agents: dict[str, Agent]
    flight: Flight
    seeds: list[int]


def prepare(
    sources: AgentSource | Sequence[AgentSource],
    scenario: ScenarioSource | None = None,
    seeds: Sequence[int] = DEFAULT_SEEDS,
    weights: Sequence[float] | None = None,
    preference: Sequence[float] | None = None,
    scheduler: str | Scheduler | None = None,
    changes: dict[str, Any] | None = None,
    trust_code: bool = False,
    **settings: Any,
) -> Comparison:
    """Check the arguments of `evaluate`, so that a refusal comes before any run."""
    seeds, weighings = check_seeds(seeds), None if weights is None else [weights]
    agents = dict(
        lineup.name_agents(sources, weighings, scheduler, by_name_alone=True, trust_code=trust_code)
    )
    listed = list(agents.values())
    flight = lineup.one_flight(listed, scenario, changes, preference=preference, **settings)
    for agent in listed:
        Player.of(agent, flight).env(flight).close()
        lineup.warn_of_transfer(agent, flight)
    return Comparison(agents, flight, seeds)


def _affordable_processes(scenario: Scenario) -> int:
    """One for each core, within half of the machine's memory."""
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
        return not is_built_in([job.player, job.flight])

    with Pool(play, workers) as pool:
        for number, episode in pool.run(jobs, here, stays):
            trackers[number](1)
            episodes[number] = episode
    return [episodes[number] for number in range(len(jobs))]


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
    agents, flight, seeds = comparison
    pairs = [(name, seed) for name in agents for seed in seeds]
    players = {name: Player.of(agent, flight) for name, agent in agents.items()}
    kept = {seeds[0]: reduce_devices} if on_devices else {}
    keep = keep_sites if on_sites else None
    jobs = [Job(players[name], flight, seed, kept.get(seed), keep) for name, seed in pairs]
    workers = _affordable_processes(flight.scenario) if workers is None else worker_count(workers)
    with progress_bar("Evaluating", len(jobs), progress) as advance:
        if trace is None:
            order = in_order_of_readiness([name for name, _ in pairs], [job[:2] for job in jobs])
            played = play_all([jobs[place] for place in order], workers, advance)
            episodes = [played[turn] for turn in np.argsort(order)]
        else:
            with tracing(Path(trace), flight.scenario) as follow:
                episodes = play_all(jobs, 1, advance, [follow(*pair) for pair in pairs])
    rows = []
    for (name, seed), episode in zip(pairs, episodes, strict=True):
        about = lineup.describe(agents[name], flight)
        if on_sites:
            on_sites(SiteRun(name, seed, *episode.results.pop("kept")))
        found = {key: episode.results.pop(key) for key in about if key in episode.results}
        about = lineup.described(about, found)
        rows.append({"agent": name, "seed": seed, **episode.results, **about, **VERSIONS})
        if on_devices and seed in kept:
            on_devices(name, episode.devices)
    return pd.DataFrame(rows)


def evaluate(
    agents: AgentSource | Sequence[AgentSource],
    scenario: ScenarioSource | None = None,
    *,
    seeds: Sequence[int] = DEFAULT_SEEDS,
    weights: Sequence[float] | None = None,
    preference: Sequence[float] | None = None,
    objective: str | None = None,
    scheduler: str | Scheduler | None = None,
    traffic: TrafficFunction | str | None = None,
    link: LinkFunction | str | None = None,
    progress: bool = False,
    workers: int | None = None,
    trace: str | Path | None = None,
    **shortcuts: Any,
) -> pd.DataFrame:
    """Run each agent on each seed in one world, and return one row for each pair.

    Args:
        agents: names, paths of trained agents, SB3 models, `Agent`s or scheduler functions.
        scenario: by default `iot-ntn` for files of your own. Otherwise it is the one that the first
            agent was trained on or registered with, or the default that all the agents' ids share.
        seeds: every agent meets the same devices and packets on a seed.
        weights: α, β, γ for the agents that are a scheduler. Default 0.2, 0.7, 0.1.
        preference: weights of the three KPIs, for learned agents and the `return` column.
        objective: `"paper"` or `"service"`. By default a trained agent's own, else the env's.
        scheduler: what packs for `fair-rate` and learned agents.
        traffic, link: functions of your own, as for `gym.make`. Every agent meets them.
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
        **shortcuts,
    )
    with catching(UserWarning) as notes:  # which each seed would repeat
        results = run(comparison, progress, workers=workers, trace=trace)
    for note in (*notes, *time_shares_in_words(results)):
        warnings.warn(note, stacklevel=2)
    return results
