"""Print tables that fit a terminal of 100 columns, also when the output is piped."""

import textwrap
from typing import TextIO

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from leo_nbiot_env.wording import printable
from leo_nbiot_experiments.evaluation import fronts
from leo_nbiot_experiments.evaluation.results import (
    check_one_setting,
    comparison_in_words,
    paired_differences,
    summarise_with_settings,
)
from leo_nbiot_experiments.report.formatting import readable

WIDTH = 100
_GAP = 2  # between columns
_WIDEST = 36  # longer text is wrapped


def show(text: object, file: TextIO | None = None) -> None:
    """Print a text that may hold a user's names, with its control characters written out."""
    print(printable(text), file=file)


def _width(column: pd.Series) -> int:
    """A heading is wrapped between its words."""
    return min(_WIDEST, max(map(len, [*str(column.name).split(), *column])))


def _in_parts(shown: pd.DataFrame, width: int, keys: int) -> list[list[str]]:
    """Return the columns, in as many tables as they need.

    Each table starts with the first `keys`.
    """
    first, others = list(shown.columns[:keys]), shown.columns[keys:]
    parts = [[*first]]
    for name in others:
        needed = sum(_width(shown[one]) + _GAP for one in parts[-1]) + _width(shown[name])
        if needed > width and parts[-1][keys:]:
            parts.append([*first])
        parts[-1].append(name)
    return parts


def print_table(table: pd.DataFrame, title: str | None = None, keys: int = 1) -> None:
    """The first `keys` columns name a row."""
    shown, console = (
        readable(table).map(printable).rename(columns=printable),
        Console(force_jupyter=False),
    )
    # Not `is_terminal`: a notebook's kernel passes for one of 80 columns.
    console.width = min(console.width, WIDTH) if console.file.isatty() else WIDTH
    if title:
        console.print(Text(printable(title), style="bold"))
    for part in _in_parts(shown, console.width, keys):
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
        for name in part:
            grid.add_column(Text(name), overflow="fold", width=_width(shown[name]))
        for row in shown[part].itertuples(index=False):
            grid.add_row(*map(Text, row))
        console.print(grid)
        console.print()


def print_summary(results: pd.DataFrame) -> None:
    """Print each agent's KPIs, return, weights and rule for time shares, and its lead in return.

    `results` are those of `evaluate`. No line is longer than 100 columns.
    """
    check_one_setting(results)
    summary = summarise_with_settings(results)
    unset = [name for name in ("weights", "time_shares") if summary[name].isna().all()]
    over = f"{results['seed'].nunique()} seed(s)" + " and the training runs" * ("runs" in summary)
    over += " and the preferences" * ("hypervolume" in summary)
    title = f"The KPIs and the return. Means over {over} ± 95% intervals"
    print_table(summary.drop(columns=["seeds", *unset]), title)
    if len(summary) > 1:
        first = summary["agent"][0]
        leads = paired_differences(results, first)
        shown = ("agent", "return", "wrapped_return", *fronts.MEASURES)
        leads = leads[[name for name in leads if name.startswith(shown)]]
        leads = leads.rename(columns={"return": "lead", "return_ci95": "lead_ci95"})
        print_table(leads, f"The lead in return over {first}, seed by seed")
    for note in comparison_in_words(results) + [fronts.IN_WORDS] * ("hypervolume" in summary):
        show(textwrap.fill(note, WIDTH))
