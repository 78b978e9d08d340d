"""Evaluate, sweep, reproduce and benchmark."""

from leo_nbiot_experiments.evaluation import evaluate
from leo_nbiot_experiments.results import paired_differences, read_results, summarise
from leo_nbiot_experiments.sweeps.runner import SweepError, sweep
from leo_nbiot_experiments.sweeps.store import load_sweep

__all__ = [
    "SweepError",
    "evaluate",
    "load_sweep",
    "paired_differences",
    "read_results",
    "summarise",
    "sweep",
]
