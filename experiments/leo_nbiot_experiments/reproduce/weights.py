"""The KPIs over the weights, and the backlog and schedulers at their maxima (figures 11-15)."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_env.rendering import AXIS_LABELS
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.report.formatting import label
from leo_nbiot_experiments.reproduce.study import (
    PAPER_BEST,
    SEARCH_SEED,
    Study,
    weights_of,
    weights_text,
)
from leo_nbiot_experiments.sweeps.runner import task_for
from leo_nbiot_experiments.sweeps.store import Store

SCHEDULERS = ("greedy", "approximate", "exact")


def _name(key: str) -> str:
    return label(key).split(" (")[0].lower()


def _backlog_maps(study: Study, best: dict[str, pd.Series]) -> Figure:
    assert study.paper.strip
    records = [Store(study.folder).load(row["key"]) or {} for row in best.values()]
    maps = [np.array(record["backlog_bytes"]).T / 1000 for record in records]
    half_km, top = study.paper.strip.beam_diameter_km / 2, max(one.max() for one in maps)
    extent = (0, study.paper.strip.length_km, -half_km, half_km)
    figure, axes = figures.panels(3, 1, 5.2, sharex=True)
    for panel, held, (key, row) in zip(axes, maps, best.items(), strict=True):
        image = panel.imshow(
            held, "Blues", origin="lower", extent=extent, vmin=0, vmax=top, aspect="auto"
        )
        panel.set_title(f"Best {_name(key)}: α, β, γ = {weights_text(weights_of(row))}")
        panel.set_ylabel(AXIS_LABELS["across_km"])
    axes[-1].set_xlabel(AXIS_LABELS["along_km"])
    figure.colorbar(image, ax=axes, label="Mean backlog of a device (kB)", pad=0.02)
    return figure


def _scheduler_bars(summary: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(1, 3, 3.8)
    for panel, key in zip(axes, KPI_KEYS, strict=True):
        part = summary[summary["best_for"] == _name(key)]
        for number, (scheduler, rows) in enumerate(part.groupby("scheduler", sort=False)):
            places = np.arange(len(rows)) + 0.3 * (number - 1)
            errors, colour = rows[f"{key}_ci95"].fillna(0), figures.COLOURS[number]
            bars = panel.bar(places, rows[key], 0.28, yerr=errors, color=colour, label=scheduler)
            panel.bar_label(
                bars, fmt="%.1f" if key == KPI_KEYS[0] else "%.3f", fontsize="small", padding=2
            )
        names = [f"{row.source} best\n{row.weights}" for row in rows.itertuples()]
        panel.set_xticks(range(len(rows)), names)
        panel.set_ylabel(label(key))
        panel.margins(y=0.1)
    figures.legend_below(figure, 3)
    return figure


def run(study: Study) -> None:
    grid, report = study.grid(study.paper, [SEARCH_SEED]), study.report
    best = {key: grid.loc[grid[key].idxmax()] for key in KPI_KEYS}
    report.heading("The KPIs over the profit weights")
    caption = f"The approximate scheduler on seed {SEARCH_SEED}, in steps of 0.1."
    study.figure("simplex", partial(figures.simplex_maps, grid, PAPER_BEST), caption)
    report.data(
        "simplex",
        grid[
            [
                "alpha",
                "beta",
                "gamma",
                *KPI_KEYS,
                "seed",
                "passes",
                "package_version",
                "format_version",
            ]
        ],
    )
    study.figure(
        "backlog", partial(_backlog_maps, study, best), "Data left in the buffers at our maxima."
    )

    tasks = []
    for key in KPI_KEYS:
        for source, weights in (("paper's", PAPER_BEST[key]), ("our", weights_of(best[key]))):
            labels = {"best_for": _name(key), "source": source, "weights": weights_text(weights)}
            # Seeds differ by about 0.1%, and a run of `exact` takes a minute or two.
            seeds = study.seeds if weights == PAPER_BEST[key] else study.seeds[:1]
            for scheduler in SCHEDULERS:
                agent = KnapsackAgent(scheduler, weights)
                tasks += [task_for(agent, study.paper, seed, **labels) for seed in seeds]  # type: ignore[arg-type]
    runs = study.run("Schedulers", tasks)
    summary = summarise(runs, ("best_for", "source", "weights", "scheduler"), KPI_KEYS)
    report.heading("The schedulers at each KPI's best weights")
    report.text(
        "The paper gives 103 kbit/s (exact), 101 (approximate) and 90 (greedy) at its best weights "
        "for throughput, 58 kbit/s (exact) at its best for coverage fairness, and finds the three "
        "equally fair."
    )
    study.figure(
        "schedulers",
        partial(_scheduler_bars, summary),
        "Each KPI at the paper's best weights and at ours.",
    )
    report.table(summary, "schedulers")
