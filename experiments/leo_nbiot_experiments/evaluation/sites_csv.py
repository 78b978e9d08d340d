"""Write `sites.csv`: a row for each site, agent and seed. There can be millions."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.files import write_atomically
from leo_nbiot_experiments.evaluation.results_csv import as_text
from leo_nbiot_experiments.evaluation.sites import SiteRun

FORMAT_VERSION = 1
_ROWS_AT_ONCE = 200_000
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def _text_cell(text: str) -> str:
    cell = str(as_text(text))
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _cells(column: Array) -> list[str]:
    """Each different value is formatted once, which is several times as quick as pandas' writer."""
    codes, values = pd.factorize(column)
    form: Any = {"f": "{:.7g}".format, "O": _text_cell}.get(column.dtype.kind, "{:d}".format)
    return list(np.array([*map(form, values.tolist()), ""], object)[codes].tolist())


def _parts(runs: Sequence[SiteRun], names: Array) -> Iterator[str]:
    keys = list(dict.fromkeys(key for run in runs for key in run.sites))
    yield ",".join(["agent", "seed", "name", *keys, "format_version"]) + "\n"
    name_cells = [_text_cell(name) for name in names.tolist()]
    for run in runs:
        count, lead = len(run.sites["devices"]), f"{_text_cell(run.agent)},{run.seed}"
        columns = [run.sites.get(key, np.full(count, np.nan)) for key in keys]
        for first in range(0, count, _ROWS_AT_ONCE):
            some = slice(first, min(first + _ROWS_AT_ONCE, count))
            cells = [name_cells[some], *(_cells(column[some]) for column in columns)]
            rows = zip(itertools.repeat(lead), *cells, itertools.repeat(f"{FORMAT_VERSION}\n"))
            yield "".join(map(",".join, rows))


def paths_in(folder: Path) -> Iterator[Path]:
    """The first that is free is taken, since a `sites.csv` may well be a fleet file."""
    yield folder / "sites.csv"
    yield from (folder / f"sites-{number}.csv" for number in itertools.count(2))


def write_sites(folder: Path, runs: Sequence[SiteRun], names: Array) -> Path:
    path = next(path for path in paths_in(folder) if not path.exists())
    return write_atomically(path, _parts(runs, names))
