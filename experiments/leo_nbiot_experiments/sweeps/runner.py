"""Plan a sweep, run what its folder lacks, and return the table."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from leo_nbiot_agents import Agent
from leo_nbiot_agents.agent import runs_of
from leo_nbiot_agents.jobs.cluster import SchedulerLostError
from leo_nbiot_agents.jobs.pool import Pool
from leo_nbiot_agents.registry import AgentSources
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.merging import is_mission
from leo_nbiot_env.scenario.presets import MISSION_PRESET
from leo_nbiot_env.scenario.toml_file import ScenarioSource, load_to_change
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE
from leo_nbiot_env.simulator.phase import check_scheduler
from leo_nbiot_env.world.building import build_world, warn_of
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_experiments.evaluation import lineup
from leo_nbiot_experiments.evaluation.episode import check_seeds
from leo_nbiot_experiments.evaluation.results import time_shares_in_words
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.sweeps.store import Store, as_row
from leo_nbiot_experiments.sweeps.task import Setup, Task, new_task, run_afresh, run_task

MAX_RUNS = 200_000


class SweepError(RuntimeError):
    """Some runs failed. The others are stored, and a rerun tries the failed ones again."""


def task_for(
    agent: Agent,
    scenario: Scenario,
    seed: int,
    preference: Sequence[float] = DEFAULT_PREFERENCE,
    *,
    objective: str | None = None,
    link: LinkFunction | None = None,
    **labels: Any,
) -> Task:
    config = lineup.one_config(
        [agent], scenario, preference=preference, objective=objective, link=link
    )
    about = {
        "agent": agent.name,
        "seed": seed,
        "run": 0,
        **lineup.describe(agent, config),
        **labels,
    }
    return new_task(Setup.of(agent, config), seed, about)


def run_tasks(
    tasks: Sequence[Task],
    folder: str | Path,
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = False,
    label: str = "Sweeping",
) -> pd.DataFrame:
    """Run the tasks that `folder` does not hold yet. Return a row for each, in their order."""
    store, pool = Store(folder), Pool(run_task, workers, isolated=True, dask=dask)
    store.folder.mkdir(parents=True, exist_ok=True)
    rows = {task.key: _without_map(store.load(task.key)) for task in tasks}
    missing = list({task.key: task for task in tasks if rows[task.key] is None}.values())
    missing, failures = [task.ready() for task in missing], []
    label = f"{label} ({len(missing)} of {len(rows)} runs to do)"
    with pool, progress_bar(label, len(missing), progress) as advance:
        try:
            for number, outcome in pool.run(missing, run_afresh):
                task = missing[number]
                if isinstance(outcome, BaseException):
                    failures.append(f"{task.labels['agent']} on seed {task.seed}: {outcome!r}")
                else:
                    store.save(outcome)
                    rows[task.key] = _without_map(outcome)
                advance(1)
        except SchedulerLostError as error:
            done = sum(row is not None for row in rows.values())
            raise SweepError(
                f"{error}. {done} of {len(rows)} runs are stored in {folder}, and the same command "
                "resumes from there"
            ) from None
    if failures:
        raise SweepError(
            f"{len(failures)} of {len(rows)} runs failed; the rest are stored in {folder}. "
            f"The first was {failures[0]}"
        )
    notes = (note for row in rows.values() for note in (row or {}).get("warnings", ()))
    for message in dict.fromkeys(notes):
        note(message)
    return pd.DataFrame([as_row(rows[task.key] or {}, task.labels) for task in tasks])


def _without_map(record: dict[str, Any] | None) -> dict[str, Any] | None:
    return record and {name: value for name, value in record.items() if name != "backlog_bytes"}


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)


class Grid(NamedTuple):
    scenario: Scenario  # before any field is varied
    tasks: list[Task]


def plan(
    folder: str | Path,
    scenario: ScenarioSource | None,
    named: Sequence[tuple[str, Agent]],
    preferences: Sequence[Sequence[float]] | None,
    vary: Mapping[str, Sequence[Any]],
    seeds: Sequence[int],
    changes: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Grid:
    """Return a task for each combination. `settings` are those of `lineup.one_config`."""
    runs = [(name, *one) for name, agent in named for one in enumerate(runs_of(agent))]
    agents, seeds = [agent for *_, agent in runs], check_seeds(seeds)
    leanings = [None] if preferences is None else list(preferences)
    sizes = (len(agents), len(leanings), len(seeds), *map(len, vary.values()))
    if not 0 < (count := math.prod(sizes)) <= MAX_RUNS:
        raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs, and this has {count:,}")
    if is_mission(first := {key: values[0] for key, values in vary.items()}):
        scenario = load_to_change(scenario or MISSION_PRESET, first)
    base = lineup.one_config(agents, scenario, changes, preference=leanings[0], **settings)
    for agent in agents:
        lineup.warn_of_transfer(agent, base)
    resumed, tasks = any(Store(folder).folder.glob("*.json")), dict[str, Task]()
    read = set[tuple[Path, ...]]()
    for values in itertools.product(*vary.values()):
        varied = dict(zip(vary, values, strict=True))
        world = base.scenario.with_changes(varied)
        lineup.check_needs(agents, world)
        if (files := tuple(world.files.values())) not in read:
            read.add(files)
            warn_of(build_world(world))  # a bad file should stop the sweep here, with its own name
        shown = {key: _label(value) for key, value in varied.items()}
        for (name, run, agent), leaning in itertools.product(runs, leanings):
            check_scheduler(world, agent.scheduler)
            setup = Setup.of(agent, base.with_settings(scenario=world, preference=leaning))
            if setup.unknown and resumed:
                note(
                    f"{name} runs afresh, as {setup.unknown} may have changed. Give that an "
                    "`identity` to have its runs reused"
                )
            about = lineup.describe(agent, setup.config) | shown
            for seed in seeds:
                task = new_task(setup, seed, {"agent": name, "seed": seed, "run": run, **about})
                tasks.setdefault(f"{task.key} {name} {run} {shown}", task)
    return Grid(base.scenario, list(tasks.values()))


def sweep(
    folder: str | Path,
    scenario: ScenarioSource | None = None,
    *,
    agents: AgentSources = ("approximate",),
    weights: Sequence[Sequence[float]] | None = None,
    preferences: Sequence[Sequence[float]] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: Sequence[int] = (0,),
    objective: str | None = None,
    scheduler: str | Scheduler | None = None,
    traffic: Any = None,
    link: Any = None,
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = False,
    **shortcuts: Any,
) -> pd.DataFrame:
    """Run every combination, storing each run in `folder`, and return one row for each.

    The defaults, and the numbers, are those of `evaluate`.

    Args:
        agents: those that are a scheduler run at each of `weights`.
        vary: values for scenario fields by dotted key, such as `{"fleet.devices": [1e3, 1e4]}`.
        workers: local processes; by default one for each core.
        dask: a Dask scheduler's address, to run there instead.
    """
    named = lineup.name_agents(agents, weights, scheduler, by_name_alone=False)
    settings = {"objective": objective, "traffic": traffic, "link": link, **shortcuts}
    tasks = plan(folder, scenario, named, preferences, vary or {}, seeds, **settings).tasks
    results = run_tasks(tasks, folder, workers, dask, progress)
    for message in time_shares_in_words(results):
        note(message)
    return results
