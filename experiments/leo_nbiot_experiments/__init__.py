"""Evaluate, sweep, reproduce and benchmark."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from leo_nbiot_experiments.evaluation.comparison import evaluate
    from leo_nbiot_experiments.evaluation.results import paired_differences, summarise
    from leo_nbiot_experiments.evaluation.results_csv import read_results
    from leo_nbiot_experiments.report.console import print_summary
    from leo_nbiot_experiments.report.runs import write_report
    from leo_nbiot_experiments.sweeps.runner import SweepError, sweep
    from leo_nbiot_experiments.sweeps.store import load_sweep

__all__ = [
    "SweepError",
    "evaluate",
    "load_sweep",
    "paired_differences",
    "print_summary",
    "read_results",
    "summarise",
    "sweep",
    "write_report",
]
_HOMES = (
    *("evaluation.results", "evaluation.results_csv", "evaluation.comparison"),
    *("sweeps.store", "sweeps.runner", "report.console", "report.runs"),
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a worker process starts without pandas."""
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
