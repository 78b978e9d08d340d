"""`leo-nbiot leaderboard`."""

import textwrap
from typing import Annotated

import pandas as pd
from typer import Option

from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.report.console import WIDTH, print_table, show


def _print(table: pd.DataFrame, every_entry: bool) -> None:
    from leo_nbiot_experiments.leaderboard import board, ranking

    if every_entry:
        for name, rows in table.groupby("task", sort=False):
            print_table(ranking.essentials(rows), str(name))
    else:
        for name, rows in ranking.sections(table).items():
            print_table(ranking.essentials(ranking.leading_rows(rows)), name)
            show(textwrap.fill(f"  --all shows {ranking.what_is_folded(rows)}.", WIDTH) + "\n")
        if len(ranking.front_rows(table)):
            print_table(ranking.front_summary(table), "The front of small")
    show(textwrap.fill(board.HOW_TO_READ, WIDTH))


def leaderboard(
    agents: options.Agents = None,
    tasks: Annotated[
        list[str] | None,
        Option("--task", help="Such as small or unseen. Repeatable. Default: all."),
    ] = None,
    remeasure: Annotated[
        bool, Option("--remeasure", help="Play the built-in agents too. A rerun resumes.")
    ] = False,
    retune: Annotated[
        bool, Option("--retune", help="Also search best-constant afresh: minutes for each task.")
    ] = False,
    every_entry: Annotated[bool, Option("--all", help="Print every entry.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list.")] = False,
    workers: options.Workers = None,
    out: options.Out = None,
    imports: options.Imports = None,
    trust_code: options.TrustCode = False,
) -> None:
    """Rank your agents among the built-in ones, on fixed scenarios, preferences and seeds."""
    from leo_nbiot_experiments.leaderboard import board

    options.import_all(imports)
    folder = out or options.OUTPUT / "leaderboard"
    table = board.leaderboard(
        agents or (),
        tasks,
        folder=folder,
        remeasure=remeasure,
        retune=retune,
        workers=workers,
        progress=True,
        trust_code=trust_code,
    )
    if as_json:
        show(table.to_json(orient="records", indent=1))
    else:
        _print(table, every_entry)
    options.say([f"Report: {folder / 'report.html'}"])
