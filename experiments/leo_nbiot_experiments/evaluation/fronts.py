"""The front that an agent gives over a set of preferences, and two measures of it."""

import numpy as np
import pandas as pd

from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator.objectives import OBJECTIVES, REWARD_SCALE
from leo_nbiot_experiments.evaluation.lineup import PREFERENCE_COLUMNS, SERVICE_PREFERENCE_COLUMNS

PREFERENCES = simplex(1 / 6)  # the 28 of `preference="any"`, which include the equal one
MEASURES = ("hypervolume", "expected_utility")
IN_WORDS = (
    "The hypervolume is the volume that the front's points cover from the reference point 0, 0, 0, "
    "with each KPI scaled as in the return. The expected utility is the mean over the preferences "
    "of the best return that any of those points gives."
)


def objective_of(results: pd.DataFrame) -> str:
    serving = "objective" in results and (results["objective"] == "service").all()
    return "service" if serving else "paper"


def preference_columns(results: pd.DataFrame) -> list[str]:
    names = SERVICE_PREFERENCE_COLUMNS if objective_of(results) == "service" else PREFERENCE_COLUMNS
    return [name for name in names if name in results]


def scaled_kpis(results: pd.DataFrame) -> Array:
    """Return each row's three KPIs on the scale on which the return weighs them."""
    kpis = results[list(OBJECTIVES[objective_of(results)])].to_numpy(float, copy=True)
    if objective_of(results) == "paper":
        kpis[:, 0] /= results["throughput_unit_kbps"].to_numpy(float)
    return np.asarray(kpis)


def hypervolume(points: Array) -> float:
    """Return the volume of the union of the boxes from the origin to each of (n, 3) points."""
    volume, points = 0.0, points[np.argsort(-points[:, 2])]
    for count, thickness in enumerate(-np.diff(points[:, 2], append=0), 1):
        x, y, _ = points[:count][np.argsort(-points[:count, 0])].T
        volume += thickness * np.sum(x * np.diff(np.maximum.accumulate(y), prepend=0))
    return float(volume)


def expected_utility(points: Array, preferences: Array) -> float:
    """Return the mean over the preferences of the best return among the points."""
    return float(REWARD_SCALE * (preferences @ points.T).max(axis=1).mean())


def with_measures(results: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    """With several preferences, give each row the measures of its run's front on its seed."""
    columns = preference_columns(results)
    if not columns or not {"seed", "throughput_unit_kbps"} <= {*results}:
        return results
    keys = [
        group.to_numpy(),
        *(results[key].to_numpy() for key in ("run", "seed") if key in results),
    ]
    episodes = results.groupby(keys, dropna=False)
    if episodes[columns].nunique().max(axis=None) < 2:
        return results
    points, preferences = scaled_kpis(results), results[columns].to_numpy(float)
    found = np.zeros((len(results), 2))
    for rows in episodes.indices.values():
        distinct = np.unique(preferences[rows], axis=0)
        found[rows] = hypervolume(points[rows]), expected_utility(points[rows], distinct)
    return results.assign(**dict(zip(MEASURES, found.T, strict=True)))
