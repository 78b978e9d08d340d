"""Means and 95% intervals that count both the test seeds and the training runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def _half_widths(deviation: Any, count: Any) -> Any:
    from scipy.special import stdtrit  # a slow import that workers never need

    with np.errstate(invalid="ignore", divide="ignore"):
        return stdtrit(count - 1, 0.975) * deviation / np.sqrt(count)


def half_width(values: pd.Series) -> float:
    """Return half the width of the mean's 95% interval, by Student's t, or NaN for one value."""
    return float(_half_widths(values.std(), values.count()))


def without_repeats(results: pd.DataFrame, by: Sequence[str] = ("agent",)) -> pd.DataFrame:
    """Drop the rows that repeat another, and the training runs that only repeat others."""
    if "seed" not in results:
        return results
    keys = [*dict.fromkeys([*by, *results.select_dtypes("number")])]
    results = results[~results.duplicated(keys).to_numpy()]
    if "run" not in results or "run" in by:
        return results
    repeats = results.duplicated([key for key in keys if key != "run"])
    runs = [results[key].to_numpy() for key in (*by, "run")]
    return results[~repeats.groupby(runs, dropna=False).transform("all").to_numpy()]


def by_episode(results: pd.DataFrame, group: pd.Series, columns: Sequence[str]) -> pd.DataFrame:
    """Average the rows of each group, training run and seed, so that a repeated one counts once.

    In a table without seeds, each row is a sample of its own.
    """
    keys = {
        "group": group.to_numpy(),
        "run": results["run"].fillna(0).to_numpy() if "run" in results else np.zeros(len(results)),
        "seed": results["seed"].to_numpy() if "seed" in results else np.arange(len(results)),
    }
    values = (
        results[list(columns)].astype(float).set_axis(pd.MultiIndex.from_frame(pd.DataFrame(keys)))
    )
    return values.groupby(level=list(keys), dropna=False).mean()


def _over(episodes: pd.DataFrame, level: str) -> pd.DataFrame:
    means = episodes.groupby(level=["group", level], dropna=False).mean().droplevel(level)
    groups = means.groupby(level="group")
    return pd.DataFrame(_half_widths(groups.std(), groups.count()))


def between_runs(episodes: pd.DataFrame) -> pd.DataFrame:
    """Return each group's half width over its training runs alone, which is 0 for a single run."""
    return _over(episodes, "run").fillna(0)


def half_widths(episodes: pd.DataFrame) -> pd.DataFrame:
    """Return each group's half width, from the table of `by_episode`.

    It is the root of the sum of the squares of two: that of the seeds' means over the runs, and
    that of the runs' means over the seeds. So it is never narrower than either.
    """
    return pd.DataFrame(np.hypot(_over(episodes, "seed"), between_runs(episodes)))
