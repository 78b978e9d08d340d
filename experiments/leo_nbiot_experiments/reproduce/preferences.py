"""What learning adds on the paper's task: one agent whose weights follow the preference."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import make_agent
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.evaluation.lineup import PREFERENCE_COLUMNS
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.reproduce.study import PAPER_BEST, QUICK_PASSES, Study
from leo_nbiot_experiments.sweeps.runner import task_for

_PASSES = 20
_AGENTS = ("learned-weights", "best-weights")
_KPI_NAMES = ("throughput", "user fairness", "coverage fairness")


def _picture(runs: pd.DataFrame) -> Figure:
    """A panel for each KPI, along the preferences from ignoring that KPI to wanting it alone."""
    figure, axes = figures.panels(1, 3, 3.6, sharey=True)
    for panel, key, name, column in zip(
        axes, KPI_KEYS, _KPI_NAMES, PREFERENCE_COLUMNS, strict=True
    ):
        for number, symbol in enumerate(("α (buffer)", "β (link)", "γ (urgency)")):
            colour, rows = figures.COLOURS[number], runs[runs["towards"] == key]
            learned, best = (rows[rows["agent"] == agent] for agent in _AGENTS)
            weight = WEIGHT_NAMES[number]
            panel.plot(learned[column], learned[weight], label=symbol, **figures.style(number))
            panel.plot(best[column], best[weight], ":", color=colour)
            panel.plot(1.06, PAPER_BEST[key][number], "*", ms=11, color=colour, mec="black")
        panel.set(xlabel=f"Preference for {name}", ylim=(-0.05, 1.05))
        panel.grid(alpha=0.3)
    axes[0].plot([], [], "k-", label="learned-weights")
    axes[0].plot([], [], "k:", label="best-weights")
    axes[0].plot([], [], "*", ms=11, color="white", mec="black", label="the paper's best")
    axes[0].set_ylabel("Mean weight")
    figures.legend_below(figure, 6)
    return figure


def run(study: Study) -> None:
    scenario = study.paper.with_changes({"passes": QUICK_PASSES if study.quick else _PASSES})
    shares = np.linspace(0, 1, 2 if study.quick else 6)
    tasks = [
        task_for(
            agent, scenario, study.seeds[0], np.where(corner, share, (1 - share) / 2), towards=key
        )
        for agent in map(make_agent, _AGENTS)
        for key, corner in zip(KPI_KEYS, np.eye(3), strict=True)
        for share in shares
    ]
    runs = study.run("Weights by preference", tasks)
    study.report.heading("The weights that an agent picks")
    caption = (
        f"{scenario.passes} passes of the paper's scenario, on seed {study.seeds[0]}. In each "
        "panel the other two KPIs share the rest of the preference."
    )
    study.figure("preferences", partial(_picture, runs), caption)
    shown = ["agent", *PREFERENCE_COLUMNS, *WEIGHT_NAMES, *KPI_KEYS, "return"]
    study.report.table(runs[shown], "preferences")
