"""From each seed's results to the board: means, leads, ties, and the few rows to read first."""

from collections.abc import Sequence

import pandas as pd

from leo_nbiot_agents import AGENT_NAMES
from leo_nbiot_agents.registry import SHIPPED
from leo_nbiot_env.schedulers.knapsack import BUILT_IN
from leo_nbiot_env.simulator import MEASURE_KEYS
from leo_nbiot_experiments.evaluation.intervals import half_width
from leo_nbiot_experiments.evaluation.results import (
    COUNTS,
    SCORES,
    paired_differences,
    settings_of,
    summarise,
)
from leo_nbiot_experiments.leaderboard import ladder
from leo_nbiot_experiments.leaderboard.constants import BEST_CONSTANT
from leo_nbiot_experiments.leaderboard.planner import Planner
from leo_nbiot_experiments.leaderboard.references import BASELINE, summarise_entries
from leo_nbiot_experiments.leaderboard.tasks import FRONT

ENTRIES = (*AGENT_NAMES, *ladder.FLOORS, Planner.name)
_LADDER = (*ladder.FLOORS, BEST_CONSTANT, ladder.RULE, ladder.SHIPPED, Planner.name)
# What return ignores, and so what stands beside it.
COSTS = (
    *("delivered_share", "never_served_share", "delay_median_s"),
    *("battery_years_median", "alarms_in_time_share"),
)
_NO_DIFFERENCE = 0.02  # in return


def _kind(agent: str) -> str:
    if agent == Planner.name:
        return "ceiling"
    return "learned" if agent in SHIPPED else "rule" if agent in ENTRIES else "yours"


def _ties(returns: pd.DataFrame) -> dict[str, str]:
    """For each agent, the best one that the seeds cannot tell it from. The best come first."""
    heads: dict[str, str] = {}
    for agent in returns:
        differences = {head: returns[head] - returns[agent] for head in heads.values()}
        alike = (
            h for h, d in differences.items() if d.mean() <= max(half_width(d), _NO_DIFFERENCE)
        )
        heads[agent] = next(alike, agent)
    return heads


def _of_task(runs: pd.DataFrame) -> pd.DataFrame:
    table = summarise(runs, ("task", "agent"), SCORES).join(settings_of(runs))
    table = table.set_index("agent", drop=False)
    table = table.sort_values("return", ascending=False, kind="stable")
    returns = runs.pivot_table("return", "seed", "agent")[table.index]
    kinds = table["agent"].map(_kind)
    rival = table.index[kinds == "rule"][0]
    for name, other in (("gain", BASELINE), ("lead", rival)):
        differences = paired_differences(runs, other).set_index("agent")
        table[name] = differences["return"].reindex(table.index, fill_value=0.0)
        table[f"{name}_ci95"] = differences["return_ci95"]
    first = runs[runs["seed"] == runs["seed"].min()].groupby("agent").first()
    table["gap_share"] = 1 - first["throughput_kbps"] / first["bound_kbps"]
    table["kind"], table["rival"], table["ties_with"] = kinds, rival, pd.Series(_ties(returns))
    measures = summarise_entries(runs, ["agent"], MEASURE_KEYS).set_index("agent")
    return table.join(measures.drop(columns=COUNTS, errors="ignore"))


def standings(runs: pd.DataFrame) -> pd.DataFrame:
    """For each task and agent, from the best down: the means of its scores and measures.

    `gain` is over `fair-rate`. `lead` is over the `rival`, the strongest built-in entry that does
    not learn. `ties_with` is the best entry that it cannot be told from, which may be itself.
    """
    tasks = runs.groupby("task", sort=False)
    return pd.concat([_of_task(task) for _, task in tasks], ignore_index=True)


def leaders(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one task: your agents, the best learned one, and its rival."""
    best_learned = rows.index.isin(rows.index[rows["kind"] == "learned"][:1])
    return rows[best_learned | (rows["kind"] == "yours") | (rows["agent"] == rows["rival"])]


def leading_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one task: its leaders, `fair-rate`, and the landmarks that tie with none of those."""
    if (rows["task"] == ladder.TASK).all():
        return rows[rows["agent"].isin(_LADDER) | rows.index.isin(leaders(rows).index)]
    shown = rows.index.isin(leaders(rows).index) | (rows["agent"] == BASELINE)
    best_of_paper = rows["agent"][rows["agent"].isin(list(BUILT_IN))].iloc[0]
    for landmark in (BEST_CONSTANT, ladder.RULE, "marginal-gain", best_of_paper):
        shown |= (rows["agent"] == landmark) & ~rows["ties_with"].isin(rows["ties_with"][shown])
    return rows[shown]


def what_is_folded(rows: pd.DataFrame) -> str:
    """A sentence on the entries of one task that its leading rows leave out."""
    shown = leading_rows(rows)
    rest = rows.drop(shown.index)
    tied = [
        f"{count} {'ties' if count == 1 else 'tie'} with {row.agent}"
        for row in shown.drop_duplicates("ties_with").itertuples()
        if (count := (rest["ties_with"] == row.ties_with).sum())
    ]
    return f"{len(rest)} more entries" + (f", of which {' and '.join(tied)}" if tied else "")


def essentials(rows: pd.DataFrame, first: Sequence[str] = ()) -> pd.DataFrame:
    """The columns to read first: return, the lead, what the return cost, and the settings."""
    costs = [name for name in (*COSTS, "weights", "time_shares") if rows[name].notna().any()]
    return rows[[*first, "agent", "return", "lead", "lead_ci95", *costs]]


def front_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The tasks that differ only in their preference, in order. Empty unless there are several."""
    parts = [rows for name in FRONT if len(rows := table[table["task"] == name])]
    return pd.concat(parts) if len(parts) > 1 else table[:0]


def sections(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each task that is shown by itself, and not only as a part of the front."""
    in_front = set(front_rows(table)["task"]) - {"small"}
    return {name: rows for name, rows in table.groupby("task", sort=False) if name not in in_front}


def front_summary(table: pd.DataFrame) -> pd.DataFrame:
    """The leaders at each preference of the front."""
    tasks = front_rows(table).groupby("task", sort=False)
    return essentials(pd.concat([leaders(rows) for _, rows in tasks]), ["task"])
