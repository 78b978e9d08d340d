"""Beyond the paper: richer controls and learning, against fixed weights and the upper bound."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import KnapsackAgent, make_agent
from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.bounds.untimed import Bound
from leo_nbiot_experiments.evaluation.results import paired_differences, summarise_with_settings
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.report.formatting import label
from leo_nbiot_experiments.reproduce.study import (
    PAPER_BEST,
    SEARCH_SEED,
    SMALL_SEEDS,
    Study,
    weights_text,
)
from leo_nbiot_experiments.sweeps.runner import task_for

THROUGHPUT, USER, COVERAGE = KPI_KEYS
_FAIRNESS_FLOORS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.94, 0.97, 0.99, 1.0)
# The preference that answers each of the paper's operating points, and more along the front.
ANSWERS = {THROUGHPUT: (1, 0, 0), USER: (1, 0, 0), COVERAGE: (0, 0, 1)}
FRONT = ((1, 0, 0), (0.6, 0.2, 0.2), (1, 1, 1), (0.2, 0.4, 0.4), (0, 1, 0), (0, 0, 1))


def _compare(study: Study, scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The agents on unseen seeds, and the two gains that the comparison is for."""
    is_paper = scenario == study.paper
    names = ("best-weights", "fair-rate", "learned-control")
    agents = list(map(make_agent, names))
    seeds = study.seeds if is_paper or study.quick else SMALL_SEEDS
    runs = study.run(
        f"Agents on {scenario.name}",
        [task_for(one, scenario, seed) for one in agents for seed in seeds],
    )
    pairs = (
        ("fair-rate", "best-weights"),
        ("learned-control", "fair-rate"),
    )
    gains = [
        paired_differences(runs[runs["agent"].isin(pair)], pair[1]).assign(
            over=pair[1], scenario=scenario.name
        )
        for pair in pairs
    ]
    columns = ["scenario", "agent", "over", "seeds", "return", "return_ci95"]
    return summarise_with_settings(runs, ("scenario", "agent")), pd.concat(gains)[columns]


def _learned(
    study: Study, preferences: Sequence[Sequence[float]], seeds: Sequence[int]
) -> pd.DataFrame:
    agent = make_agent("learned-control")
    tasks = [
        task_for(agent, study.paper, seed, preference)
        for preference in preferences
        for seed in seeds
    ]
    names = [weights_text(preference) for preference in preferences for _ in seeds]
    return study.run("Preferences", tasks).assign(preference=names)


def _operating_points(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The paper's three points with its exact scheduler, and each answer's lead over them."""
    points, leads = [], []
    for key, weights in PAPER_BEST.items():
        answer = _learned(study, [ANSWERS[key]], study.seeds)
        tasks = [task_for(KnapsackAgent("exact", weights), study.paper, s) for s in study.seeds]
        runs = study.run("The paper's points", tasks)
        lead = paired_differences(pd.concat([runs, answer]), "exact").assign(
            agent=weights_text(ANSWERS[key]), weights=weights_text(weights)
        )
        kept = ["weights", "agent", "seeds", *(k + end for k in KPI_KEYS for end in ("", "_ci95"))]
        leads.append(lead[kept].rename(columns={"agent": "preference"}))
        points.append(runs[list(KPI_KEYS)].mean())
    return pd.DataFrame(points), pd.concat(leads)


def _undominated(table: pd.DataFrame, key: str) -> pd.DataFrame:
    ordered = table.sort_values(THROUGHPUT, ascending=False)
    return ordered[ordered[key] >= ordered[key].cummax()]


def _picture(
    grid: pd.DataFrame, points: pd.DataFrame, front: pd.DataFrame, bound: pd.DataFrame
) -> Figure:
    figure, axes = figures.panels(1, 2, 4.4, sharey=True)
    blue, orange, _, red = figures.COLOURS[:4]
    for panel, key in zip(axes, (USER, COVERAGE), strict=True):
        panel.plot(bound["fairness"], bound[f"{key}_bound_kbps"], "k--", label="Upper bound")
        learned, fixed = _undominated(front, key), _undominated(grid, key)
        panel.plot(learned[key], learned[THROUGHPUT], color=blue)
        panel.plot(
            front[key], front[THROUGHPUT], "o", color=blue, label="learned-control, by preference"
        )
        panel.plot(grid[key], grid[THROUGHPUT], ".", color=orange, alpha=0.35, mew=0)
        panel.plot(
            fixed[key],
            fixed[THROUGHPUT],
            "s-",
            color=orange,
            ms=3,
            label="Fixed weights (approximate)",
        )
        panel.plot(
            points[key],
            points[THROUGHPUT],
            "*",
            color=red,
            mec="black",
            ms=14,
            label="The paper's three settings (exact)",
        )
        panel.set(xlabel=f"{label(key)} (Jain's index)", ylim=(0, None))
        panel.grid(alpha=0.3)
    axes[0].set_ylabel(label(THROUGHPUT))
    figures.legend_below(figure, 3)
    return figure


def _bounds(study: Study, front: pd.DataFrame) -> dict[str, list[float]]:
    bound = Bound(study.paper, study.seeds[0])
    return {
        "front": [bound.throughput_kbps(*floors) for floors in front[[USER, COVERAGE]].to_numpy()],
        USER: [bound.throughput_kbps(user_fairness=floor) for floor in _FAIRNESS_FLOORS[:-1]]
        + [np.nan],
        COVERAGE: [bound.throughput_kbps(coverage_fairness=floor) for floor in _FAIRNESS_FLOORS],
    }


def run(study: Study) -> None:
    report = study.report
    scenarios = (study.paper, load_scenario("small"), load_scenario("hotspots"))
    summaries, gains = zip(*(_compare(study, scenario) for scenario in scenarios), strict=True)
    points, leads = _operating_points(study)
    learned = _learned(study, FRONT, study.seeds[:1])
    front = learned[["preference", *KPI_KEYS]]
    settings = ["bound", study.paper.passes, study.seeds[0], _FAIRNESS_FLOORS, front.to_csv()]
    bounds = study.remember(settings, lambda: _bounds(study, front))
    front["bound_kbps"] = bounds["front"]
    front["gap_share"] = 1 - front[THROUGHPUT] / front["bound_kbps"]
    front = front.join(learned[["grid_use", "padding_share", "delay_median_s"]])
    bound = pd.DataFrame(
        {
            "fairness": _FAIRNESS_FLOORS,
            **{f"{key}_bound_kbps": bounds[key] for key in (USER, COVERAGE)},
        }
    )

    report.heading("Beyond the paper")
    caption = "Throughput against each fairness index on the paper's scenario."
    grid = study.grid(study.paper, [SEARCH_SEED])
    study.figure("front", partial(_picture, grid, points, front, bound), caption)
    report.text("The agents at the default preference, on seeds that no training or tuning used.")
    report.table(pd.concat(summaries), "agents")
    report.text("Gains in return, seed by seed: from wider controls, and from learning those.")
    report.table(pd.concat(gains), "gains")
    report.text(
        "The lead of learned-control over each of the paper's points (exact), seed by seed."
    )
    report.table(leads, "operating-points")
    report.text(f"The learned front on seed {study.seeds[0]}, and the bound at the same fairness.")
    report.table(front, "front")
    report.data("bound", bound)
