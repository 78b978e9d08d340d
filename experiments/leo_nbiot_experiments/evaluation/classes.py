"""Results for each class of a fleet file, and for each ground station."""

from collections.abc import Sequence

import pandas as pd

from leo_nbiot_experiments.evaluation.results import answers
from leo_nbiot_experiments.evaluation.results_csv import VERSIONS
from leo_nbiot_experiments.evaluation.sites import SiteRun

FILE = "classes.csv"
_SHOWN = ("agent", "class", "in_time", "latency", "battery", "delivered", "unreachable")


def class_runs(runs: Sequence[SiteRun], results: pd.DataFrame) -> pd.DataFrame:
    """A row for each class, agent and seed. It is empty if the fleet has no classes."""
    tables = [
        pd.DataFrame({"agent": run.agent, "seed": run.seed, **run.classes})
        for run in runs
        if run.classes
    ]
    if not tables:
        return pd.DataFrame()
    limits = results[["agent", "seed", "latency_limit_s"]]
    table = pd.concat(tables).merge(limits.drop_duplicates(["agent", "seed"]))
    table["latency_limit_s"] = table["latency_limit_s"].where(table["packets"] > 0)
    return table.assign(**VERSIONS)


def class_answers(classes: pd.DataFrame) -> pd.DataFrame:
    summary = answers(classes, ("agent", "class"))
    shown = summary[[name for name in summary if name.startswith(_SHOWN)]]
    return shown if shown["agent"].nunique() > 1 else shown.drop(columns="agent")


def station_answers(runs: Sequence[SiteRun]) -> pd.DataFrame:
    """Means over the runs, in the order of the stations' file."""
    tables = pd.concat([pd.DataFrame(run.stations) for run in runs])
    means = tables.drop(columns="name").groupby(level=0).mean()
    return pd.DataFrame({"station": runs[0].stations["name"]}).join(means)
