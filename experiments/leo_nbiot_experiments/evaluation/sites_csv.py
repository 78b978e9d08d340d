"""Write `sites.csv`: a row for each site, agent and seed. There can be millions."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.files import write_atomically
from leo_nbiot_experiments.evaluation.results_csv import as_text
from leo_nbiot_experiments.evaluation.sites import SiteRun

FORMAT_VERSION = 1
_ROWS_AT_ONCE = 200_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def _text_cell(text: str) -> str:
    cell = str(as_text(text))
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _number_cells(column: Array) -> list[str]:
    """Each different value is formatted once, which is several times as quick as pandas' writer."""
    codes, values = pd.factorize(column)
    form = "{:.7g}" if column.dtype.kind == "f" else "{:d}"
    return list(np.array([*map(form.format, values.tolist()), ""], object)[codes].tolist())


def _parts(runs: Sequence[SiteRun], names: Array) -> Iterator[str]:
    keys = list(dict.fromkeys(key for run in runs for key in run.sites))
    yield ",".join(["agent", "seed", "name", *keys, "format_version"]) + "\n"
    name_cells = [_text_cell(name) for name in names.tolist()]
    for run in runs:
        count, lead = len(run.sites["devices"]), f"{_text_cell(run.agent)},{run.seed}"
        columns = [run.sites.get(key, np.full(count, np.nan)) for key in keys]
        for first in range(0, count, _ROWS_AT_ONCE):
            some = slice(first, min(first + _ROWS_AT_ONCE, count))
            cells = [name_cells[some], *(_number_cells(column[some]) for column in columns)]
            rows = zip(itertools.repeat(lead), *cells, itertools.repeat(f"{FORMAT_VERSION}\n"))
            yield "".join(map(",".join, rows))


def write_sites(folder: Path, runs: Sequence[SiteRun], names: Array) -> Path:
    """Under the next free name if `sites.csv` is there, since that may well be a fleet file."""
    further = (f"sites-{number}.csv" for number in itertools.count(2))
    paths = (folder / name for name in itertools.chain(["sites.csv"], further))
    return write_atomically(next(path for path in paths if not path.exists()), _parts(runs, names))
