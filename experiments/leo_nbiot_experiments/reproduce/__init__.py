"""`leo-nbiot reproduce`: the paper's results, part by part, and ours beyond it."""

from collections.abc import Sequence
from pathlib import Path

from leo_nbiot_env import InputError
from leo_nbiot_env.errors import require, unknown
from leo_nbiot_env.notes import note
from leo_nbiot_experiments.reproduce import (
    agents,
    claims,
    curves,
    example,
    knapsack,
    learning,
    mission,
    overload,
    plans,
    readings,
    simplifications,
    validation,
    weights,
)
from leo_nbiot_experiments.reproduce.study import Study

PARTS = {
    "knapsack": knapsack.run,
    "multitone": simplifications.run,
    "weights": weights.run,
    "readings": readings.run,
    "claims": claims.run,
    "example": example.run,
    "plans": plans.run,
    "agents": agents.run,
    "learning": learning.run,
    "curves": curves.run,
    "mission": mission.run,
    "validation": validation.run,
    "overload": overload.run,
}


def reproduce(
    folder: Path,
    *,
    quick: bool = False,
    parts: Sequence[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
) -> Path:
    """Run the parts, reusing the runs that `folder` holds, and return the report's path."""
    for part in parts or ():
        if part not in PARTS:
            raise InputError(unknown("part", part, PARTS))
    chosen = [name for name in PARTS if name in (parts or PARTS)]
    if "multitone" in chosen:
        require("ortools", "solvers")  # say so now, not after the first part
    if training := [name for name in chosen if name in ("example", "plans", "curves", "mission")]:
        require("stable_baselines3", "train")
        if dask:
            names = ", ".join(training)
            note(f"the training for {names} runs here, not on Dask")
    study = Study(folder, quick, workers, dask)
    for name in chosen:
        PARTS[name](study)
    return study.report.write(folder)
