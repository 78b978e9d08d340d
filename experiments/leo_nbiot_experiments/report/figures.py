"""Figures that several reports share. Colours are Okabe and Ito's, and viridis."""

import io
import itertools
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import rc_context, rcParams
from matplotlib.figure import Figure

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator.measures import ENERGY_KEYS
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_env.world.outcome.energy import STATES
from leo_nbiot_experiments.evaluation.results import LATENCIES, OF_THE_ARRIVED
from leo_nbiot_experiments.report.formatting import is_duration, label

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
PALETTE = (*COLOURS[:-1], "#F0E442", "#777777", "#332288")  # for more bars than that
MARKERS = "os^DvPX"
_TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))
Drawing: TypeAlias = Callable[[], Figure]  # called once for the page, and once for a column
COLUMN_INCHES, _PAGE_INCHES, _COLUMN_SCALE = 3.5, 9.0, 0.55
_COLUMN_LETTERS, _COLUMN_TITLE_LETTERS, _COLUMN_SIDE_LETTERS = 68, 44, 26
_COLUMN_STYLE: Any = {
    "figure.figsize": (COLUMN_INCHES, _PAGE_INCHES),
    "pdf.fonttype": 42,  # matplotlib's default, Type 3, fails IEEE's check
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "lines.linewidth": 1,
    "lines.markersize": 4,
}


def plain(text: object) -> str:
    """Users' text, shortened, with nothing that matplotlib would read as mathematics."""
    words = str(text)
    return (words if len(words) <= 40 else f"…{words[-39:]}").replace("$", r"\$")


def _is_column() -> bool:
    return bool(rcParams["figure.figsize"][0] == COLUMN_INCHES)


def panels(rows: int, columns: int, height_inches: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as a report. For a journal's column, its panels stand one above another."""
    size = (10.0, height_inches)
    if _is_column():
        stacked_inches = min(_COLUMN_SCALE * height_inches * columns, _PAGE_INCHES)
        size, rows, columns = (COLUMN_INCHES, max(stacked_inches, 1.4)), rows * columns, 1
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def as_png(draw: Drawing) -> bytes:
    file = io.BytesIO()
    draw().savefig(file, format="png", dpi=110)
    return file.getvalue()


def as_column_pdf(draw: Drawing) -> bytes:
    """A vector file of one column's width, with embedded TrueType fonts, as IEEE asks for."""
    file = io.BytesIO()
    with rc_context(_COLUMN_STYLE):
        figure = draw()
        first = figure.axes[0]
        for panel in figure.axes:
            if panel.get_shared_y_axes().joined(first, panel):
                panel.set_ylabel(panel.get_ylabel() or first.get_ylabel())
            panel.set_ylabel(textwrap.fill(panel.get_ylabel(), _COLUMN_SIDE_LETTERS))
            panel.title.set_text(textwrap.fill(panel.get_title(), _COLUMN_TITLE_LETTERS))
        figure.savefig(file, format="pdf", dpi=300, metadata={"CreationDate": None})
    return file.getvalue()


def style(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all panels, from the labels of the first."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if _is_column():
        longest = max(map(len, labels), default=0)
        columns = max(1, min(columns, _COLUMN_LETTERS // (longest + 8)))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def kpi_bars(summary: pd.DataFrame, names: Sequence[str], keys: Sequence[str] = KPI_KEYS) -> Figure:
    """One bar for each row of a summary, with its interval."""
    figure, axes = panels(1, 3, 1.0 + 0.36 * len(names), sharey=True)
    for panel, key in zip(axes, keys, strict=True):
        errors = summary[f"{key}_ci95"].fillna(0)
        bars = panel.barh(range(len(names)), summary[key], xerr=errors, color=COLOURS[5])
        panel.bar_label(bars, fmt="%.4g" if summary[key].max() > 10 else "%.3f", padding=3)
        panel.set(
            xlabel=label(key),
            xlim=(0, 1.25 * max((summary[key] + errors).max(), 0.01 if key == KPI_KEYS[0] else 1)),
        )
        if key != KPI_KEYS[0]:
            panel.set_xticks(np.linspace(0, 1, 6))
        panel.spines[["top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(names)), [plain(name) for name in names])
    axes[0].invert_yaxis()
    return figure


def trade_offs(summary: pd.DataFrame, apart: Sequence[str] = ()) -> Figure:
    """Throughput against each fairness index, with a marker for each agent and, if they are few,
    each value of the settings `apart`."""
    groups = summary.groupby(["agent", *apart], sort=False)
    groups = groups if len(groups) <= len(COLOURS) else summary.groupby(["agent"], sort=False)
    figure, axes = panels(1, 2, 4, sharey=True)
    for panel, key in zip(axes, KPI_KEYS[1:], strict=True):
        for number, (values, rows) in enumerate(groups):
            name = plain(", ".join(map(str, values)))
            name = name.replace("_", " _", name.startswith("_"))  # or it is hidden
            panel.scatter(rows[key], rows[KPI_KEYS[0]], 22, label=name, **style(number))
        panel.set_xlabel(label(key))
        panel.ticklabel_format(useOffset=False)
        panel.grid(alpha=0.3)
    axes[0].set_ylabel(label(KPI_KEYS[0]))
    legend_below(figure, 4)
    return figure


def front(points: pd.DataFrame, keys: Sequence[str] = KPI_KEYS) -> Figure:
    """Draw each pair of KPIs, with a point for each agent and preference.

    A line joins those of an agent's points that none of its others beats in both.
    """
    figure, axes = panels(1, 3, 3.6)
    for panel, (up, across) in zip(axes, itertools.combinations(keys, 2), strict=True):
        for number, (agent, rows) in enumerate(points.groupby("agent", sort=False)):
            rows, look = rows.sort_values([up, across], ascending=False), style(number)
            best = rows[rows[across] >= rows[across].cummax()]
            errors = (rows[f"{key}_ci95"].fillna(0) for key in (up, across))
            panel.errorbar(rows[across], rows[up], *errors, ls="", alpha=0.35, mew=0, **look)
            panel.plot(best[across], best[up], label=plain(agent), **look)
        panel.set(xlabel=label(across), ylabel=label(up))
        panel.grid(alpha=0.3)
    axes[-1].plot([], [], "ko", alpha=0.35, mew=0, label="beaten at another preference")
    legend_below(figure, 4)
    return figure


def simplex_maps(
    table: pd.DataFrame, marks: Mapping[str, Sequence[float]] | None = None, title: str = ""
) -> Figure:
    """Each KPI over α and β, with its maximum and, from `marks`, the paper's."""
    figure, axes = panels(1, 3, 4.3, sharey=True)
    for panel, key in zip(axes, KPI_KEYS, strict=True):
        grid = table.pivot_table(key, "beta", "alpha")
        mesh = panel.pcolormesh(grid.columns, grid.index, grid, cmap="viridis")
        figure.colorbar(mesh, ax=panel, location="top", label=label(key), shrink=0.85)
        best = table.loc[table[key].idxmax()]
        look = {"linestyle": "", "markeredgecolor": "black", "clip_on": False}
        if marks:
            panel.plot(*marks[key][:2], "o", ms=13, color="white", label="Paper's maximum", **look)
        panel.plot(
            best["alpha"], best["beta"], "*", ms=13, color=COLOURS[3], label="Our maximum", **look
        )
        panel.set(xlabel="α (buffer)", aspect="equal")
    axes[0].set_ylabel("β (link);  γ = 1 − α − β")
    figure.suptitle(plain(title))
    legend_below(figure, 2)
    return figure


def _time_unit(longest_s: float) -> tuple[str, int]:
    return next((unit for unit in _TIME_UNITS if longest_s >= 3 * unit[1]), _TIME_UNITS[-1])


def _scaled(key: str, top: float) -> tuple[str, float]:
    """A measure's title, and the factor to the unit in it."""
    if is_duration(key):
        name, seconds = _time_unit(top)
        return f"{label(key).removesuffix(' (s)')} ({name})", 1 / seconds
    return (f"{label(key)} (%)", 100) if key.endswith("_share") else (label(key), 1)


def delay_curves(curves: Mapping[str, tuple[Array, Array]], target_s: float) -> Figure:
    """For each agent: delays, and the share of the packets that arrived within each."""
    figure, (panel,) = panels(1, 1, 3.6)
    levelled_s = [
        delay_s[np.nanargmax(share >= np.nanmax(share) - 0.003)]
        for delay_s, share in curves.values()
    ]
    longest_s = min(1.2 * max(*levelled_s, target_s), max(one[0][-1] for one in curves.values()))
    unit, seconds = _time_unit(longest_s)
    for number, (agent, (delay_s, share)) in enumerate(curves.items()):
        panel.plot(delay_s / seconds, 100 * share, color=style(number)["color"], label=plain(agent))
    panel.axvline(target_s / seconds, color="#555555", ls="--", lw=1, label="the target delay")
    panel.set(title="The distribution of the delay", xlim=(0, longest_s / seconds), ylim=(0, 101))
    panel.set(xlabel=f"Delay ({unit})", ylabel="Packets that arrived within it (%)")
    panel.grid(alpha=0.3)
    legend_below(figure, 4)
    return figure


def service_curves(
    summary: pd.DataFrame, setting: str, others: Sequence[str], target: float | None = None
) -> Figure:
    """The measures of service over one numeric setting, with a line for each of the others.

    `target` is the share that should be in time.
    """
    delays = LATENCIES if LATENCIES[0] in summary else OF_THE_ARRIVED
    wanted = ("in_time_share", *delays, "battery_years_p10")
    measures = [key for key in wanted if key in summary and summary[key].notna().any()]
    figure, axes = panels(1, len(measures), 3.4)
    values = np.unique(summary[setting])
    for panel, key in zip(axes, measures, strict=True):
        top = np.nan_to_num((summary[key] + summary[f"{key}_ci95"].fillna(0)).max())
        title, factor = _scaled(key, top)
        if target and key == "in_time_share":
            top = max(top, target)
            panel.axhline(factor * target, color="#555555", linestyle="--", linewidth=1)
        for number, (name, rows) in enumerate(
            summary.groupby(list(others), sort=False, dropna=False)
        ):
            rows = rows.sort_values(setting)
            text = ", ".join(str(one) for one in name if one == one)
            means, errors = factor * rows[key], factor * rows[f"{key}_ci95"].fillna(0)
            panel.errorbar(rows[setting], means, errors, label=plain(text), **style(number))
        if values[0] > 0 and values[-1] >= 8 * values[0]:
            panel.set_xscale("log")
            panel.set_xticks(values[:: 1 + len(values) // 9], minor=False)
            panel.set_xticks([], minor=True)
            panel.xaxis.set_major_formatter("{x:g}")
        panel.set(xlabel=plain(setting), ylim=(0, 1.05 * factor * top or 1))
        panel.set_title(title, fontsize="medium")
        panel.grid(alpha=0.3)
    legend_below(figure, 4)
    return figure


def energy_bars(measures: pd.DataFrame) -> Figure:
    """Where each agent's fleet spent its energy."""
    figure, (panel,) = panels(1, 1, 1.3 + 0.4 * len(measures))
    left = np.zeros(len(measures))
    for colour, state, key in zip(COLOURS, STATES, ENERGY_KEYS, strict=False):
        bars = panel.barh(range(len(measures)), measures[key], left=left, color=colour, label=state)
        shares = [f"{share:.0%}" * (share >= 0.04) for share in measures[key]]
        panel.bar_label(bars, shares, label_type="center", color="white", weight="bold")
        left += measures[key]
    panel.set_yticks(range(len(measures)), [plain(name) for name in measures["agent"]])
    panel.set(xlim=(0, 1), xticks=[], frame_on=False)
    panel.invert_yaxis()
    legend_below(figure, len(STATES))
    return figure
