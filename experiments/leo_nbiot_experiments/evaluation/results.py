"""Means, paired differences and confidence intervals of a table of results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.schedulers.knapsack import BUILT_IN
from leo_nbiot_env.simulator import MEASURE_KEYS, latency
from leo_nbiot_env.simulator.objectives import OBJECTIVES
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world.building import build_world
from leo_nbiot_experiments.evaluation import fronts
from leo_nbiot_experiments.evaluation.intervals import (
    between_runs,
    by_episode,
    half_widths,
    without_repeats,
)

SCORES = (*KPI_KEYS, "return")
COUNTS = ["seeds", "runs"]  # of a summary
LATENCIES = latency.KEYS
# A mission's own question: how much came in time, how late, on what battery, and what is missing.
ANSWERS = (
    *("in_time_share", "alarms_in_time_share", *LATENCIES, "ground_wait_median_s"),
    *("battery_years_p10", "battery_years_median"),
    *("delivered_share", "under_way_share", "unreachable_share", "dropped_share"),
)
OF_THE_ARRIVED = ("delay_median_s", "delay_p95_s")  # which stand in where no packets are listed
_NOTABLE_SHARE = 0.05
_NO_DIFFERENCE = {"return": 0.1, "delivered_share": 0.005, "on_time_share": 0.005}


def kpis_of(results: pd.DataFrame) -> tuple[str, ...]:
    """Return the three that the return weighs."""
    return OBJECTIVES[fronts.objective_of(results)]


def _with_scores(results: pd.DataFrame, group: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    """Add the measures of any front, and name the columns by which agents are compared."""
    results = fronts.with_measures(results, group)
    further = [key for key in fronts.MEASURES if key in results]
    if "wrapped_return" in results and results["wrapped_return"].notna().all():
        further.append("wrapped_return")
    return results, [*kpis_of(results), "return", *further]


def summarise(
    results: pd.DataFrame, by: Sequence[str] = ("agent",), columns: Sequence[str] | None = None
) -> pd.DataFrame:
    """Return means over seeds, each with a `_ci95` column for its interval's half width.

    The columns are by default the objective's three KPIs and the return, and with several
    preferences also `hypervolume` and `expected_utility`. Rows of one seed and training `run` count
    as one, and an interval counts both the seeds and the runs. A latency that any seed cannot tell
    has no mean, and its `_least` column says what that is more than.
    """
    results = without_repeats(results, by)
    groups = results.groupby(list(by), sort=False, dropna=False)
    if columns is None or {*columns} & {*fronts.MEASURES} - {*results}:
        results, scores = _with_scores(results, groups.ngroup())
        columns = scores if columns is None else columns
    episodes, index = by_episode(results, groups.ngroup(), columns), groups.size().index
    means, widths = episodes.groupby(level="group").mean(), half_widths(episodes)
    counts = episodes.index.to_frame(index=False).groupby("group").nunique().set_axis(index)
    summary = {"seeds": counts["seed"]} | (
        {"runs": counts["run"]} if counts["run"].max() > 1 else {}
    )
    for column in columns:
        summary[column] = means[column].set_axis(index)
        summary[f"{column}_ci95"] = widths[column].set_axis(index)
        if column in LATENCIES:
            bounded = results[column].fillna(results["latency_limit_s"])
            least = bounded.groupby(groups.ngroup(), sort=True).mean().to_numpy()
            is_told = groups[column].count() == groups.size()
            summary[f"{column}_least"] = pd.Series(least, is_told.index).mask(is_told)
            for name in (column, f"{column}_ci95"):
                summary[name] = summary[name].where(is_told)
    return pd.DataFrame(summary).reset_index()


def _present(results: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    told = {key: "latency_limit_s" if key in LATENCIES else key for key in keys}
    return [key for key in keys if key in results and results[told[key]].notna().any()]


def check_one_setting(results: pd.DataFrame) -> None:
    """Refuse a table in which an agent has different results on one seed, run and preference."""
    keys = [key for key in ("agent", "seed", "run") if key in results]
    keys += fronts.preference_columns(results)
    if results.drop_duplicates([*keys, "return"]).duplicated(keys).any():
        raise InputError(
            "these results have several runs of an agent on one seed, as a sweep's do: choose one "
            "setting's rows, or use summarise(results, by=[...]). Number training runs in `run`"
        )


def summarise_measures(results: pd.DataFrame, by: Sequence[str] = ("agent",)) -> pd.DataFrame:
    """Summarise the further measures that apply."""
    present = _present(results, [*MEASURE_KEYS, "wrapped_return"])
    return summarise(results, by, present).drop(columns=COUNTS, errors="ignore")


def answers(results: pd.DataFrame, by: Sequence[str] = ("agent",)) -> pd.DataFrame:
    """Summarise the ANSWERS that apply."""
    if "unreachable_share" in results:
        results = results.assign(under_way_share=results.waiting_share - results.unreachable_share)
    present = _present(results, ANSWERS)
    if not {*LATENCIES} & {*present}:
        present[1:1] = _present(results, OF_THE_ARRIVED)
    return summarise(results, by, present).drop(columns=COUNTS, errors="ignore")


def settings_of(results: pd.DataFrame, by: Sequence[str] = ("agent",)) -> pd.DataFrame:
    """Return each row of a summary's mean `weights` as text, and its rule for `time_shares`."""
    known = without_repeats(results, by).reindex(
        columns=[*dict.fromkeys([*by, *WEIGHT_NAMES, "time_shares"])]
    )
    rows = [
        {
            "weights": " ".join(f"{one:.2f}" for one in runs[[*WEIGHT_NAMES]].mean().dropna())
            or None,
            "time_shares": ", ".join(runs["time_shares"].dropna().unique()) or None,
        }
        for _, runs in known.groupby(list(by), sort=False, dropna=False)
    ]
    return pd.DataFrame(rows)


def summarise_with_settings(results: pd.DataFrame, by: Sequence[str] = ("agent",)) -> pd.DataFrame:
    """Summarise, with each row's weights and its rule for time shares."""
    return summarise(results, by).join(settings_of(results, by))


def time_shares_in_words(results: pd.DataFrame) -> list[str]:
    """Say so if the agents divide a phase among its Doppler groups by different rules."""
    if "time_shares" not in results or "doppler_groups" not in results:
        return []
    rules = results[results["doppler_groups"] > 1].groupby("time_shares")["agent"].unique()
    if len(rules) < 2:
        return []
    names = {"paper": "the paper's", "marginal": "by marginal value", "own": "their own"}
    *first, last = (f"{name} for {', '.join(rules[k])}" for k, name in names.items() if k in rules)
    return [
        "The agents share a phase's time among the Doppler groups by different rules, which is "
        f"part of their difference: {', '.join(first)}, and {last}."
    ]


def packing_in_words(results: pd.DataFrame) -> list[str]:
    """Say so if the schedulers differ and some agents' names do not give theirs."""
    if "scheduler" not in results or results["scheduler"].nunique() < 2:
        return []
    others = results[
        results["agent"].str.replace(r" \(\w+\)$", "", regex=True) != results.scheduler
    ]
    packers = others.groupby("scheduler", sort=False)["agent"].unique()
    told = "; ".join(f"{name} for {', '.join(agents)}" for name, agents in packers.items())
    return [f"The scheduler that packs is {told}."] if told else []


def untuned_in_words(results: pd.DataFrame) -> list[str]:
    """Say so if the paper's schedulers are the only fixed weights beside another agent."""
    agents = set(results["agent"])
    is_tuned = agents & {"best-weights", "best-constant"}
    fixed = [name for name in results["agent"].unique() if name in BUILT_IN]
    if not fixed or len(fixed) == len(agents) or is_tuned or ties_in_words(results):
        return []
    return [
        f"The weights of {', '.join(fixed)} are not tuned for this run's return. Add the agent "
        "best-weights for the best fixed ones."
    ]


def comparison_in_words(results: pd.DataFrame) -> list[str]:
    """Return what else than their own choices sets the agents apart."""
    return packing_in_words(results) + time_shares_in_words(results) + untuned_in_words(results)


def ties_in_words(results: pd.DataFrame) -> list[str]:
    """Say so if there are several agents and none does noticeably better than another."""
    means = results.reindex(columns=["agent", *_NO_DIFFERENCE]).groupby("agent").mean()
    if len(means) < 2 or (means.max() - means.min() > pd.Series(_NO_DIFFERENCE)).any():
        return []
    return ["These agents tie, so scheduling is not what limits this run."]


def limits_in_words(results: pd.DataFrame) -> list[str]:
    """For each agent whose service was poor, say what limited it on its worst seed."""
    poor = results[results["limited_by"] != ""]
    in_time = poor.get("in_time_share", poor["delivered_share"] * np.nan)
    worst = poor.loc[
        in_time.fillna(poor["delivered_share"]).groupby(poor["agent"], sort=False).idxmin()
    ]
    if ties_in_words(results):  # the others would only repeat it
        worst = worst[:1]
    return [
        f"{row.agent} delivered {row.delivered_share:.1%} on seed {row.seed}. {row.limited_by}."
        for row in worst.itertuples()
    ]


def paired_differences(results: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Summarise each other agent's score minus the baseline's on the same seed."""
    if baseline not in set(results["agent"]):
        raise InputError(f"the results have no agent {baseline!r}")
    results = without_repeats(results)
    results, scores = _with_scores(results, results.groupby("agent").ngroup())
    is_baseline = results["agent"] == baseline
    reference = by_episode(results[is_baseline], results["agent"][is_baseline], scores)
    others, by_seed = results[~is_baseline].copy(), reference.groupby(level="seed").mean()
    for column in scores:
        others[column] -= others["seed"].map(by_seed[column])
    summary = summarise(others, columns=scores)
    for column, width in between_runs(reference).iloc[0].items():
        summary[f"{column}_ci95"] = np.hypot(summary[f"{column}_ci95"], width)
    return summary


def is_too_short(results: pd.DataFrame, scenario: Scenario) -> bool:
    return bool(results["latency_limit_s"].min() < scenario.target_delay_s and not scenario.draw)


def cautions_on_time(results: pd.DataFrame, scenario: Scenario) -> list[str]:
    """Return what makes a mission's share in time look surer than it is."""
    target_s = scenario.target_delay_s
    if is_too_short(results, scenario):
        return [
            f"This run is too short to judge a target delay of {duration(target_s)}, since passes "
            f"come in uneven cycles. It needs {duration(target_s / latency.TELLING_SHARE)} or more."
        ]
    if scenario.orbits and scenario.orbits.hours < 24 and not scenario.draw:
        return [
            "This run is shorter than a day, so it meets only a part of the daily cycle of passes. "
            "A whole day can give another answer."
        ]
    return []


def _longest_period_s(scenario: Scenario) -> float:
    """Return the longest period of the devices that report regularly."""
    mission, traffic = build_world(scenario).mission, scenario.traffic
    own_s = mission.period_s if mission else np.zeros(1)
    pairs = zip(traffic.periods_s, traffic.period_shares, strict=True)
    drawn_s = max(period_s for period_s, share in pairs if share)
    return float(np.where(own_s > 0, own_s, drawn_s).max()) if traffic.has_rates else 0.0


def cautions(results: pd.DataFrame, scenario: Scenario) -> list[str]:
    """Return those on time, and what makes the battery life look better than it is."""
    found = cautions_on_time(results, scenario)
    if not scenario.energy or scenario.draw:
        return found
    if (period_s := _longest_period_s(scenario)) > scenario.end_s:
        found.append(
            f"Some devices report only every {duration(period_s)}, which is longer than this run, "
            "so their battery life is wrong: most of them only slept. Simulate that long or more."
        )
    if (silent := results["never_served_share"].max()) >= _NOTABLE_SHARE:
        found.append(
            f"{silent:.1%} of the devices with data sent none, so their battery life is not that "
            "of a working device. It is too long for one that no beam reaches, which only sleeps."
        )
    return found
