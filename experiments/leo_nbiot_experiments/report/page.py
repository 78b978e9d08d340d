"""Collect text, tables and figures into one page, and write it with its files."""

import base64
import itertools
import re
import sys
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd

from leo_nbiot_env import __version__
from leo_nbiot_env.files import write_atomically
from leo_nbiot_experiments.evaluation.results_csv import to_csv
from leo_nbiot_experiments.report.figures import Drawing, as_column_pdf, as_png
from leo_nbiot_experiments.report.formatting import readable

_MOST_ROWS = 200
_DURATION = re.compile(r"(more than |± )?\d+ (d|h|min)( \d+ (h|min|s))?\b")  # stays on one line
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #1a1a1a; background: white; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
img { max-width: 100% } figure { margin: 1rem 0 } figcaption, footer { color: #555 }
/* A shadow on the right shows that a table goes on. */
div { overflow-x: auto; margin: 1rem 0; background:
  linear-gradient(to left, white 50%, transparent) right / 3rem 100% no-repeat local,
  linear-gradient(to left, #999, transparent) right / 1rem 100% no-repeat }
table { border-collapse: collapse; font-size: 14px }
th, td { padding: .3rem .7rem; border-bottom: 1px solid #ddd; text-align: right;
  overflow-wrap: normal }
td { font-variant-numeric: tabular-nums } td span { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
@media (max-width: 30rem) { body { padding: 0 .5rem } table { font-size: 11px }
  th, td { padding: .3rem .15rem } }
"""


def _as_html(table: pd.DataFrame) -> str:
    html = readable(table).to_html(index=False, border=0)
    return "<div>" + _DURATION.sub(r"<span>\g<0></span>", html) + "</div>"


class Report:
    def __init__(self, title: str) -> None:
        self.title = title
        self.files: dict[str, bytes] = {}
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, texts: Sequence[str]) -> None:
        if texts:
            self._parts.append(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>")

    def listing(self, name: str, text: str) -> None:
        """A file that the page also shows, folded."""
        self.files[name] = text.encode()
        self._fold(name, f"<pre>{escape(text)}</pre>")

    def data(self, name: str, table: pd.DataFrame) -> None:
        """A table that is saved but not shown."""
        self.files[f"{name}.csv"] = to_csv(table).encode()

    def table(self, table: pd.DataFrame, name: str | None = None) -> None:
        if name:
            self.data(name, table)
        self._parts.append(_as_html(table.head(_MOST_ROWS)))
        if len(table) > _MOST_ROWS:
            self.text(f"These are the first {_MOST_ROWS} of {len(table):,} rows.")

    def folded_table(self, title: str, table: pd.DataFrame) -> None:
        self._fold(title, _as_html(table))

    def _fold(self, title: str, html: str) -> None:
        self._parts.append(f"<details><summary>{escape(title)}</summary>{html}</details>")

    def figure(self, name: str, draw: Drawing, caption: str) -> None:
        """Show a figure, and save it as it is shown and as a PDF for a journal's column."""
        self.files[f"{name}.png"], self.files[f"{name}.pdf"] = as_png(draw), as_column_pdf(draw)
        source = f"data:image/png;base64,{base64.b64encode(self.files[f'{name}.png']).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        title, body = escape(self.title), "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>\n{body}\n"
            f"<footer><p>leo-nbiot-env {__version__}</p></footer></body></html>\n"
        )

    def write(self, folder: Path, outdated: Sequence[str] = ()) -> Path:
        """`outdated` are patterns of files that an earlier report may have left in the folder."""
        publish(folder, {**self.files, "report.html": self.html().encode()}, outdated)
        return folder / "report.html"


def publish(folder: Path, files: dict[str, bytes], outdated: Sequence[str] = ()) -> None:
    """Write files. Those that they replace or outdate are kept in `earlier/`."""
    stale = sorted({path.name for one in outdated for path in folder.glob(one)} - files.keys())
    changed = [
        name
        for name, content in files.items()
        if not (folder / name).exists() or (folder / name).read_bytes() != content
    ]
    if replaced := [name for name in changed if (folder / name).exists()] + stale:
        attic = next(
            p for n in itertools.count(1) if not (p := folder / "earlier" / str(n)).exists()
        )
        for name in replaced:
            write_atomically(attic / name, (folder / name).read_bytes())
        print(
            f"The {len(replaced)} file(s) that this replaces are kept in {attic}", file=sys.stderr
        )
    for name in changed:
        write_atomically(folder / name, files[name], overwrite=True)
    for name in stale:
        (folder / name).unlink()
