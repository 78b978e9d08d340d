"""The built-in entries: read from the package, or measured afresh."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from leo_nbiot_agents import AGENT_NAMES, Agent, make_agent
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.simulator import MEASURE_KEYS
from leo_nbiot_experiments.evaluation.lineup import needs_access
from leo_nbiot_experiments.evaluation.results import SCORES, summarise
from leo_nbiot_experiments.leaderboard import ladder
from leo_nbiot_experiments.leaderboard.ceilings import with_bounds
from leo_nbiot_experiments.leaderboard.constants import BEST_CONSTANT
from leo_nbiot_experiments.leaderboard.tasks import FOLDER, BoardTask
from leo_nbiot_experiments.sweeps.runner import run_tasks, task_for

BASELINE = "fair-rate"
COLUMNS = [
    "task",
    "agent",
    "run",
    "seed",
    *SCORES,
    *MEASURE_KEYS,
    "bound_kbps",
    *WEIGHT_NAMES,
    "time_shares",
]


def summarise_entries(runs: pd.DataFrame, by: list[str], columns: Sequence[str]) -> pd.DataFrame:
    """As `summarise`, but battery life is the median over the seeds.

    In a short episode with a light load most devices only sleep, and one such seed rules a mean.
    """
    battery = "battery_years_median"
    summary = summarise(runs, by, columns).drop(columns=f"{battery}_ci95")
    summary[battery] = runs.groupby(by, sort=False)[battery].median().to_numpy()
    return summary


def stored() -> pd.DataFrame:
    """The service KPIs and the energy by state are stored only for the service's tasks."""
    return pd.read_csv(FOLDER / "references.csv").assign(run=0).reindex(columns=COLUMNS)


def built_in(task: BoardTask) -> list[str]:
    """The agents that can meet the task's world as it is.

    On the ladder's many missions, BASELINE stands for all that were made for other tasks.
    """
    if task.source == ladder.TASK:
        return [BASELINE, ladder.RULE, ladder.SHIPPED]
    has_access = bool(task.scenario.access)
    names = [name for name in AGENT_NAMES if name != BEST_CONSTANT]  # the board stores its own
    return [name for name in names if has_access or not needs_access(make_agent(name))]


def measure(task: BoardTask, constant: Agent, folder: Path, workers: int | None) -> pd.DataFrame:
    """Every built-in entry of one task. A rerun in the same folder does only what is missing."""
    agents, scenario = [*map(make_agent, built_in(task)), constant], task.scenario
    tasks = [
        task_for(one, scenario, seed, task.preference, objective=task.objective)
        for one in agents
        for seed in task.seeds
    ]
    for name, (one, changes) in ladder.further_rows().items() if task.source == ladder.TASK else ():
        one.name, changed = name, scenario.with_changes(changes)
        tasks += [
            task_for(one, changed, seed, task.preference, objective=task.objective)
            for seed in task.seeds
        ]
    runs = run_tasks(tasks, folder, workers, progress=True, label=task.source)
    best = runs.groupby("agent")["return"].mean().idxmax()
    return with_bounds(runs.assign(task=task.source), task, [BASELINE, best])[COLUMNS]
