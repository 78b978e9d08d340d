"""`leo-nbiot reproduce` and `leo-nbiot speed`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.report.console import print_table, show

Quick = Annotated[bool, Option("--quick", help="A reduced run of a few minutes.")]


def reproduce(
    quick: Quick = False,
    parts: Annotated[
        list[str] | None,
        Option(
            "--part",
            help="knapsack, multitone, weights, readings, claims, example, plans, agents, "
            "learning, curves, mission, validation or overload. Repeatable. Default: all.",
        ),
    ] = None,
    workers: options.Workers = None,
    dask: options.Dask = None,
    out: options.Out = None,
) -> None:
    """Reproduce the paper's results, and ours beyond it. A rerun resumes."""
    from leo_nbiot_experiments import reproduce as study

    folder = out or options.OUTPUT / ("reproduce-quick" if quick else "reproduce")
    written = study.reproduce(folder, quick=quick, parts=parts, workers=workers, dask=dask)
    show(f"Report: {written}", file=sys.stderr)


def speed(
    quick: Quick = False,
    parts: Annotated[
        list[str] | None,
        Option(
            "--part",
            help="exact, step, run, vector, ppo, mission, scoring, scorer, scale, packets, start, "
            "fleet, trace, orbits, radio or stations. Repeatable.",
        ),
    ] = None,
    instances: Annotated[
        Path | None, Option(help="Knapsack instances as JSON lines, in place of generated ones.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list.")] = False,
) -> None:
    """Measure speed and memory, each beside its peer in the same run. Use an idle machine."""
    from leo_nbiot_experiments.speed import suite

    rows = suite.run(parts, quick, instances)
    if as_json:
        show(json.dumps([row._asdict() for row in rows], indent=1))
    else:
        print_table(pd.DataFrame(rows), suite.machine() + (" (reduced run)" if quick else ""))
