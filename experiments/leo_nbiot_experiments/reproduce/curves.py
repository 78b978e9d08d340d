"""Train from scratch with three seeds, and draw the learning curves."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import make_agent, train
from leo_nbiot_agents.agent import PRIORITY_ID, SCORING_ID
from leo_nbiot_agents.training.folder import CURVE_FILE
from leo_nbiot_agents.training.validation import VALIDATION_SEEDS
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments.evaluation.results import paired_differences, summarise
from leo_nbiot_experiments.leaderboard import constants
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.reproduce.study import SMALL_SEEDS, Study
from leo_nbiot_experiments.sweeps.runner import task_for

_RECIPES = {
    "PPO on Scoring-v0": (SCORING_ID, "ppo"),
    "PPO on Priority-v0": (PRIORITY_ID, "ppo"),
    "Search on Priority-v0": (PRIORITY_ID, "es"),
}
_RULES = ("marginal-gain", "best-constant")
_QUICK_STEPS = 8192


def _picture(curves: dict[str, pd.DataFrame], rules: pd.Series) -> Figure:
    figure, axes = figures.panels(1, len(curves), 3.4, sharey=True)
    for panel, (name, curve) in zip(axes, curves.items(), strict=True):
        steps, mean, width = curve["steps"] / 1e6, curve["return"], curve["return_ci95"].fillna(0)
        panel.plot(steps, mean, color=figures.COLOURS[0], label="mean of the runs")
        panel.fill_between(
            steps, mean - width, mean + width, color=figures.COLOURS[0], alpha=0.2, lw=0
        )
        for rule, line in zip(_RULES, (":", "--"), strict=True):
            panel.axhline(rules[rule], color="black", linestyle=line, linewidth=1, label=rule)
        panel.set(title=name, xlabel="Million steps")
    axes[0].set_ylabel("Validation return on small")
    figures.legend_below(figure, 5)
    return figure


def run(study: Study) -> None:
    small, constant = load_scenario("small"), constants.stored_constants()["small"]
    rules = [make_agent("marginal-gain"), constants.as_agent(constant)]
    curves, agents = {}, [(one, 0) for one in rules]
    for name, (env_id, algorithm) in _RECIPES.items():
        folder = study.folder / "trained" / name.replace(" ", "-")
        steps, count = (_QUICK_STEPS, 1) if study.quick else (None, 3)
        trained = train(
            folder, small, env_id=env_id, algorithm=algorithm, steps=steps, seed=range(count)
        )
        for number, agent in enumerate(trained.runs):
            agent.name = name
            agents.append((agent, number))
        curve = pd.read_csv(folder / CURVE_FILE).rename(columns={"validation_return": "return"})
        curve = curve.assign(place=curve.groupby("run").cumcount(), seed=curve.pop("run"))
        curves[name] = summarise(curve, ["place"], ["steps", "return"])
    seeds = study.seeds if study.quick else SMALL_SEEDS
    runs = study.run(
        "Trained agents", [task_for(one, small, s, run=run) for one, run in agents for s in seeds]
    )
    levels = study.run(
        "Rules", [task_for(one, small, s) for one in rules for s in VALIDATION_SEEDS]
    )
    gains = pd.concat(paired_differences(runs, rule).assign(over=rule) for rule in _RULES)
    gains = gains[~gains["agent"].isin(_RULES)][["agent", "over", "seeds", "return", "return_ci95"]]

    study.report.heading("Learning curves")
    picture = partial(_picture, curves, levels.groupby("agent")["return"].mean())
    study.figure(
        "curves",
        picture,
        "Each recipe at its default settings, with the 95% interval over its runs.",
    )
    study.report.text("The gain in return of the runs' best policies, on the test seeds.")
    study.report.table(gains, "curves")
