"""The board's figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_experiments.leaderboard import ranking
from leo_nbiot_experiments.leaderboard.constants import BEST_CONSTANT
from leo_nbiot_experiments.leaderboard.references import BASELINE
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.report.formatting import label

_RULE, _LEARNED = "The strongest entry that does not learn", "The best learned agent"


def picture(table: pd.DataFrame) -> Figure:
    """Each task's leaders: their gains over `fair-rate`, and their leads over the rival."""
    rows = pd.concat(map(ranking.leaders, ranking.sections(table).values()))
    roles = rows["kind"].map({"rule": _RULE, "learned": _LEARNED}).fillna(rows["agent"])
    tasks, names = list(dict.fromkeys(rows["task"])), list(dict.fromkeys([_RULE, _LEARNED, *roles]))
    figure, (gains, leads) = figures.panels(1, 2, 1.3 + 0.24 * len(tasks) * len(names), sharey=True)
    for number, name in enumerate(names):
        own = rows[roles == name].set_index("task").reindex(tasks)
        height = 0.8 / len(names)
        places = np.arange(len(tasks)) + (number + 0.5) * height - 0.4
        colour = figures.PALETTE[number % len(figures.PALETTE)]
        for panel, key in ((gains, "gain"), (leads, "lead"))[: 1 + (name != _RULE)]:
            errors = own[f"{key}_ci95"].fillna(0)
            look = {"color": colour, "label": figures.plain(name)}
            bars = panel.barh(places, own[key], height, xerr=errors, **look)
            panel.bar_label(bars, fmt="%.2f", padding=3)
    gains.set_yticks(range(len(tasks)), tasks)
    gains.invert_yaxis()
    gains.set_xlabel(f"Gain in return over {BASELINE}")
    leads.set_xlabel("Lead over the strongest entry that does not learn")
    for panel in (gains, leads):
        panel.axvline(0, color="black", linewidth=0.8)
        panel.margins(x=0.15)
        panel.spines[["top", "right"]].set_visible(False)
    figures.legend_below(figure, 3)
    return figure


def _fronts(lines: dict[str, pd.DataFrame], across: Sequence[str], up: str) -> Figure:
    """A panel for each measure in `across`, of which the last is a share."""
    figure, axes = figures.panels(1, len(across), 3.8, sharey=True)
    for panel, key in zip(axes, across, strict=True):
        for number, (name, own) in enumerate(lines.items()):
            look = {"label": figures.plain(name), "linewidth": 1, **figures.style(number)}
            panel.plot(own[key], own[up], **look)
        panel.set_xlabel(label(key))
        panel.grid(alpha=0.3)
    axes[0].set_ylabel(label(up))
    axes[-1].xaxis.set_major_formatter("{x:.0%}")
    figures.legend_below(figure, 6)
    return figure


def front_picture(rows: pd.DataFrame) -> Figure:
    """Throughput against fairness and the devices left out, with a point for each preference."""
    yours = rows["agent"][rows["kind"] == "yours"]
    names = ["learned-priority", BEST_CONSTANT, "marginal-gain", BASELINE, "exact", *yours]
    lines = {name: rows[rows["agent"] == name].sort_values("throughput_kbps") for name in names}
    across = ("user_fairness", "coverage_fairness", "never_served_share")
    return _fronts(lines, across, "throughput_kbps")
