"""Plan a sweep, run what its folder lacks, and return the table."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from leo_nbiot_agents import Agent, make_agent
from leo_nbiot_agents.baselines import PAPER_WEIGHTS
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.base import ScenarioSource, resolve_scenario
from leo_nbiot_env.envs.batch import usable_cores
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE
from leo_nbiot_env.schedulers.checks import proportions, whole_number
from leo_nbiot_env.world.setup import build_world
from leo_nbiot_experiments.episode import check_seeds
from leo_nbiot_experiments.evaluation import describe
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.sweeps import workers as places
from leo_nbiot_experiments.sweeps.store import Store, as_row
from leo_nbiot_experiments.sweeps.task import Task, new_task

MAX_RUNS = 200_000


class SweepError(RuntimeError):
    """Some runs failed. The others are stored, and a rerun tries the failed ones again."""


def task_for(
    agent: Agent,
    scenario: Scenario,
    seed: int,
    preference: Sequence[float] = DEFAULT_PREFERENCE,
    **labels: Any,
) -> Task:
    checked = proportions("preference", preference)
    labels = {"agent": agent.name, "seed": seed, **describe(agent, scenario, checked), **labels}
    return new_task(agent, scenario, seed, checked, labels)


def run_tasks(
    tasks: Sequence[Task],
    folder: str | Path,
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = False,
    label: str = "Sweeping",
) -> pd.DataFrame:
    """Run the tasks that `folder` does not hold yet. Return a row for each, in their order."""
    store = Store(folder)
    workers = usable_cores() if workers is None else whole_number("workers", workers, 1, 1024)
    store.folder.mkdir(parents=True, exist_ok=True)
    rows = {task.key: _without_map(store.load(task.key)) for task in tasks}
    missing = list({task.key: task for task in tasks if rows[task.key] is None}.values())
    if dask and missing:
        outcomes = places.on_dask(missing, dask)
    elif min(workers, len(missing)) > 1:
        outcomes = places.in_local_processes(missing, min(workers, len(missing)))
    else:
        outcomes = places.in_this_process(missing)
    failures = []
    label = f"{label} ({len(missing)} of {len(rows)} runs to do)"
    with closing(outcomes), progress_bar(label, len(missing), progress) as advance:
        for task, outcome in outcomes:
            if isinstance(outcome, BaseException):
                failures.append(f"{task.labels['agent']} on seed {task.seed}: {outcome!r}")
            else:
                store.save(outcome)
                rows[task.key] = _without_map(outcome)
            advance(1)
    if failures:
        raise SweepError(
            f"{len(failures)} of {len(rows)} runs failed; the rest are stored in {folder}. "
            f"The first was {failures[0]}"
        )
    return pd.DataFrame([as_row(rows[task.key] or {}, task.labels) for task in tasks])


def _without_map(record: dict[str, Any] | None) -> dict[str, Any] | None:
    return record and {name: value for name, value in record.items() if name != "backlog_bytes"}


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)


def sweep(
    folder: str | Path,
    scenario: ScenarioSource | None = None,
    *,
    agents: Sequence[AgentSource] = ("approximate",),
    weights: Sequence[Sequence[float]] = (PAPER_WEIGHTS,),
    preferences: Sequence[Sequence[float]] = (DEFAULT_PREFERENCE,),
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: Sequence[int] = (0,),
    workers: int | None = None,
    dask: str | None = None,
    progress: bool = False,
    **shortcuts: Any,
) -> pd.DataFrame:
    """Run every combination, storing each run in `folder`, and return one row for each.

    Args:
        agents: as for `evaluate`. Those that are a scheduler run at each of `weights`.
        vary: values for scenario fields by dotted key, such as `{"fleet.devices": [1e3, 1e4]}`.
        workers: local processes; by default one for each core. A script that uses more than one
            needs an `if __name__ == "__main__":` guard.
        dask: a Dask scheduler's address, to run there instead.
    """
    base, vary, seeds = resolve_scenario(scenario, **shortcuts), vary or {}, check_seeds(seeds)
    sizes = map(len, (agents, weights, preferences, seeds, *vary.values()))
    if not 0 < (count := math.prod(sizes)) <= MAX_RUNS:
        raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs, and this has {count:,}")
    players = [make_agent(source, setting) for source in agents for setting in weights]
    tasks: dict[str, Task] = {}
    for values in itertools.product(*vary.values()):
        changes = dict(zip(vary, values, strict=True))
        varied, labels = base.with_changes(changes), {k: _label(v) for k, v in changes.items()}
        if varied.orbits and not tasks:
            build_world(varied)  # a bad file should stop the sweep here, with its own name
        for agent, preference, seed in itertools.product(players, preferences, seeds):
            task = task_for(agent, varied, seed, preference, **labels)
            tasks.setdefault(f"{task.key} {agent.name} {labels}", task)
    return run_tasks(list(tasks.values()), folder, workers, dask, progress)
