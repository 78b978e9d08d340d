"""Table II's experiment: profit and running time of the schedulers (figures 8 and 9)."""

import time
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_env.compiled.scratch import new_scratch
from leo_nbiot_env.schedulers.knapsack import SCHEDULER_NAMES, pack_unchecked
from leo_nbiot_experiments.bounds.knapsacks import table_two
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.reproduce.study import Study

_COLUMNS = ("profit", "optimum_share", "time_us")


def measure(instances: int) -> pd.DataFrame:
    """Times are of the compiled call alone; the public functions' checks would hide the gaps."""
    rng, scratch, rows = np.random.default_rng(0), new_scratch(500), []
    for devices in range(150, 501, 50):
        out = np.empty(devices, np.int16)
        for _ in range(instances):
            profits, weights, capacity, subcarriers = table_two(devices, rng)
            arguments = (profits, weights.astype(np.int32), capacity, subcarriers, scratch, out)
            pack_unchecked(SCHEDULER_NAMES.index("exact"), *arguments)
            optimum = profits[out >= 0].sum()
            for number, name in enumerate(SCHEDULER_NAMES[:3]):
                started = time.perf_counter()
                pack_unchecked(number, *arguments)
                time_us, profit = (time.perf_counter() - started) * 1e6, profits[out >= 0].sum()
                rows.append((devices, name, profit, profit / optimum, time_us))
    table = pd.DataFrame(rows, columns=["devices", "scheduler", *_COLUMNS])
    return summarise(table, ("devices", "scheduler"), _COLUMNS).rename(
        columns={"seeds": "instances"}
    )


def _picture(table: pd.DataFrame) -> Figure:
    figure, (profit, duration) = figures.panels(1, 2, 3.8)
    for number, (name, rows) in enumerate(table.groupby("scheduler", sort=False)):
        for panel, column in ((profit, "profit"), (duration, "time_us")):
            errors = rows[f"{column}_ci95"]
            panel.errorbar(
                rows["devices"], rows[column], errors, label=name, ms=5, **figures.style(number)
            )
    profit.set(xlabel="Devices", ylabel="Mean sum of profits")
    duration.set(xlabel="Devices", ylabel="Mean running time (µs)", ylim=(0, None))
    profit.legend()
    return figure


def run(study: Study) -> None:
    table = measure(100 if study.quick else 1000)
    study.report.heading("The three schedulers on random instances")
    study.figure(
        "knapsack",
        partial(_picture, table),
        "Table II's instances: 12 subcarriers of 160 subframes.",
    )
    study.report.table(table, "knapsack")
