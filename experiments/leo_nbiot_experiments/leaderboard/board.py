"""Put agents on the board, and write its page."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from leo_nbiot_agents.registry import AgentSources
from leo_nbiot_env import InputError
from leo_nbiot_env.state.service import SERVICE_KEYS
from leo_nbiot_env.world.building import build_world, mission_of
from leo_nbiot_experiments.evaluation.comparison import Comparison, prepare, run
from leo_nbiot_experiments.evaluation.results import SCORES
from leo_nbiot_experiments.leaderboard import constants, pictures, ranking, references
from leo_nbiot_experiments.leaderboard.ceilings import with_bounds
from leo_nbiot_experiments.leaderboard.tasks import BoardTask, chosen
from leo_nbiot_experiments.report.page import Report

HOW_TO_READ = (
    "A lead is over the strongest built-in entry that does not learn, seed by seed, with half the "
    "width of its 95% interval. Return ignores the columns after it. Jain's index rewards equal "
    "shares however small they are, so read return beside the data delivered and the devices never "
    "served. Delays are of delivered packets only, and battery life is the median over the seeds. "
    "Where the rules for time shares differ, that is part of a lead."
)


def _entry(agents: AgentSources, task: BoardTask, trust_code: bool) -> Comparison:
    entry = prepare(
        agents,
        task.scenario,
        task.seeds,
        preference=task.preference,
        objective=task.objective,
        trust_code=trust_code,
    )
    if changed := task.config.differences(entry.config):
        raise InputError(
            f"the first of these agents brings its own {' and '.join(changed)} to {task.source}, "
            "so its results would not compare with the board's. Use evaluate"
        )
    named = {key + " (yours)" * (key in ranking.ENTRIES): one for key, one in entry.agents.items()}
    return entry._replace(agents=named)


def _play(entry: Comparison, task: BoardTask, workers: int | None, progress: bool) -> pd.DataFrame:
    runs = run(entry, progress, workers=workers)
    scenario = task.scenario
    whole = {seed: build_world(mission_of(scenario, seed)).settings.steps for seed in entry.seeds}
    if len(short := runs[runs["steps"] < runs["seed"].map(whole)]):
        raise InputError(
            f"{short['agent'].iloc[0]} ends its episodes early, and the board needs whole ones"
        )
    return with_bounds(runs.assign(task=task.source), task, entry.agents)[references.COLUMNS]


def _in_full(rows: pd.DataFrame) -> pd.DataFrame:
    shown = ranking.essentials(rows, ["task"] if rows["task"].nunique() > 1 else [])
    further = [*SCORES[:3], *SERVICE_KEYS, "gain", "gain_ci95", "gap_share"]
    return shown.join(rows[further].dropna(axis="columns", how="all"))


def _page(runs: pd.DataFrame, table: pd.DataFrame) -> Report:
    report = Report("The scheduling benchmark")
    report.text(HOW_TO_READ)
    report.figure("leaderboard", partial(pictures.picture, table), "The leading entries and yours.")
    for name, rows in ranking.sections(table).items():
        report.heading(name)
        report.table(ranking.essentials(ranking.leading_rows(rows)))
        report.folded_table(f"Every KPI, and {ranking.what_is_folded(rows)}", _in_full(rows))
    if len(front := ranking.front_rows(table)):
        report.heading("The front of small")
        caption = "A point for each preference. A rule that ignores the preference has just one."
        report.figure("leaderboard-front", partial(pictures.front_picture, front), caption)
        report.table(ranking.front_summary(table))
        report.folded_table("Every KPI of every entry", _in_full(front))
    report.text(
        f"In the folded tables the gain is over {references.BASELINE}. The gap is to the most that "
        "any schedule could send at the same fairness, on the first seed."
    )
    report.data("leaderboard", table)
    report.data("runs", runs)
    return report


def leaderboard(
    agents: AgentSources = (),
    tasks: Sequence[str] | None = None,
    *,
    folder: str | Path | None = None,
    remeasure: bool = False,
    retune: bool = False,
    workers: int | None = None,
    progress: bool = False,
    trust_code: bool = False,
) -> pd.DataFrame:
    """Play agents on the benchmark's tasks, and rank them among the built-in ones.

    Args:
        agents: as for `evaluate`. With none, this is the stored board.
        tasks: by default all.
        folder: where to write the page, the table and each seed's results.
        remeasure: play the built-in agents too, in place of reading their stored results.
        retune: search each task's `best-constant` afresh as well, which takes minutes for each.

    Returns:
        A row for each task and agent, with the means of its scores and measures. `gain` is over
        `fair-rate`, and `lead` is over the `rival`, the strongest entry that does not learn.
    """
    wanted = chosen([tasks] if isinstance(tasks, str) else tasks)
    nobody = isinstance(agents, list | tuple) and not agents
    entries = {n: _entry(agents, task, trust_code) for n, task in wanted.items() if not nobody}
    tuned, known, parts = constants.stored_constants(), references.stored(), []
    for name, task in wanted.items():
        if not (remeasure or retune):
            parts.append(known[known["task"] == name])
        elif folder is None:
            raise InputError("remeasure needs a folder for its runs")
        else:
            if retune:
                tuned[name] = constants.best_constant(
                    task, Path(folder, "constants", name), workers
                )
            constant = constants.as_agent(tuned[name])
            parts.append(references.measure(task, constant, Path(folder), workers))
    parts += [_play(entry, wanted[name], workers, progress) for name, entry in entries.items()]
    runs = pd.concat(parts, ignore_index=True)
    table = ranking.standings(runs)
    if folder is not None:
        report = _page(runs, table)
        if retune:
            report.listing(constants.FILE_NAME, json.dumps(tuned, indent=1))
        report.write(Path(folder), ["leaderboard-front.*"])
    return table
