"""Weights that change over the run, against the best fixed ones: the gain, and what it costs."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import Agent, make_agent, train
from leo_nbiot_agents.agent import WEIGHTS_ID, runs_of
from leo_nbiot_agents.env_maker import core_of, spec_with
from leo_nbiot_agents.player import Player, rewards_of
from leo_nbiot_agents.scale_models import scale_model
from leo_nbiot_agents.training.rules import tune
from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Config, WeightsEnv, action_weights
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.observations import Progress
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.evaluation import fronts
from leo_nbiot_experiments.evaluation.comparison import evaluate
from leo_nbiot_experiments.evaluation.lineup import PREFERENCE_COLUMNS
from leo_nbiot_experiments.evaluation.results import SCORES, paired_differences, summarise
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.report.formatting import label
from leo_nbiot_experiments.report.runs import front_points
from leo_nbiot_experiments.reproduce.study import SMALL_SEEDS, Study
from leo_nbiot_experiments.sweeps.runner import task_for

FIXED, LEARNED, TRAINED = "best-weights", "learned-weights", "train --scenario paper"
_DECISIONS = 8
_ARGUMENTS: dict[str, Any] = {"decisions": _DECISIONS, "observation": "progress"}
_COSTS = ("delivered_share", "never_served_share", "delay_median_s")
_SEARCH = {"pairs": 8, "sigma": 0.15, "learning_rate": 0.08}
_SHORTER_RUNS = (4, 20, 96)
_POINTS = 480  # of a curve over the run


class _Plan(NamedTuple):
    """A plan has an action for each step, and looks at nothing but the time."""

    actions: Array

    @classmethod
    def of(cls, values: Array) -> "_Plan":
        return cls(np.clip(2 * np.reshape(values, (_DECISIONS, 3)), -1, 1))

    def action(self, observation: Array) -> Array:
        progress = np.arccos(observation[Progress.features.index("progress_1")]) / np.pi
        return np.asarray(self.actions[min(round(progress * _DECISIONS), _DECISIONS - 1)])


class PlanAgent(Agent):
    env_id, env_spec = WEIGHTS_ID, spec_with(WEIGHTS_ID, _ARGUMENTS)

    def __init__(self, name: str, actions: Array) -> None:
        self.name, self.actions = name, actions

    def act(self, observation: Array) -> Array:
        return _Plan(self.actions).action(observation)


def _searched_plan(study: Study) -> Array:
    """Search on the scale model, by the evolution strategies that find the best constants."""
    return tune(
        study.folder / "trained" / "plan",
        partial(WeightsEnv, **_ARGUMENTS),
        _Plan.of,
        3 * _DECISIONS,
        scenarios=scale_model(study.paper),
        steps=256 if study.quick else 12_000,
        hyperparameters=_SEARCH,
        workers=study.workers,
    ).actions


def _trained(study: Study) -> tuple[list[Agent], list[float]]:
    """Return the runs of `leo-nbiot train --scenario paper`, and the seconds that each took."""
    folder, steps = study.folder / "trained" / "paper", 256 if study.quick else None

    def seconds(seed: int) -> float:
        started = time.perf_counter()
        train(folder / f"seed-{seed}", study.paper, seed=seed, steps=steps)
        return time.perf_counter() - started

    seeds = range(1 if study.quick else 3)
    times = [study.remember(["train", one, study.quick], partial(seconds, one)) for one in seeds]
    runs = runs_of(make_agent(folder))
    for one in runs:
        one.name = TRAINED
    return runs, times


def _play(study: Study, agents: list[Agent], scenario: Scenario) -> pd.DataFrame:
    names = [one.name for one in agents]
    tasks = [
        task_for(agent, scenario, seed, run=names[:place].count(agent.name))
        for place, agent in enumerate(agents)
        for seed in study.seeds[:3]
    ]
    return study.run(f"Plans on {scenario.strip_passes} passes", tasks)


def _with_leads(runs: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
    leads = paired_differences(runs, FIXED).set_index("agent")[["return", "return_ci95"]]
    table = summarise(runs, columns=columns).drop(columns=["seeds", "runs"], errors="ignore")
    return table.join(leads.set_axis(["lead", "lead_ci95"], axis=1), on="agent")


def _course(agent: Agent, scenario: Scenario, seed: int) -> dict[str, list[float]]:
    """Follow the weights in force, and the KPIs as they stand, through one episode."""
    config = Config(scenario)
    player, rows = Player.of(agent, config), []
    env = player.env(config)
    every = max(1, scenario.strip_passes // _POINTS) * scenario.phases_per_pass

    def note(core: Any) -> None:
        if core.phases_done % every == 0:
            weights = action_weights(core.simulator.state.action)
            passes = core.phases_done / scenario.phases_per_pass
            rows.append({"pass": passes, **dict(zip(WEIGHT_NAMES, weights, strict=True))})
            rows[-1] |= core.scores()

    core_of(env).watch_phases(note)
    list(rewards_of(player.agent, env, config, seed))
    return dict(pd.DataFrame(rows).to_dict("list"))


def _picture(courses: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = figures.panels(1, 4, 2.9)
    learned, symbols = courses[LEARNED], ("α (buffer)", "β (link)", "γ (urgency)")
    layers = (learned[name] for name in WEIGHT_NAMES)
    colours = [figures.COLOURS[number] for number in (1, 5, 2)]
    axes[0].stackplot(learned["pass"], *layers, labels=symbols, colors=colours, step="pre")
    axes[0].set(ylabel=f"The weights of {LEARNED}", ylim=(0, 1))
    for (name, course), line in zip(courses.items(), ("k-", "k--"), strict=True):
        axes[0].plot([], [], line, label=name)
        for panel, key in zip(axes[1:], KPI_KEYS, strict=True):
            panel.plot(course["pass"], course[key], line)
            panel.set_ylabel(label(key).replace(" of one beam", ""))
            panel.grid(True, alpha=0.3)
    for panel in axes:
        panel.set(xlabel="Pass", xlim=(0, learned["pass"].max()))
    figures.legend_below(figure, 5)
    return figure


def _on_the_paper(study: Study) -> None:
    fixed, learned, report = make_agent(FIXED), make_agent(LEARNED), study.report
    (trained, times), plan = _trained(study), _searched_plan(study)
    plans = [PlanAgent("searched plan", plan), PlanAgent("that plan reversed", plan[::-1].copy())]
    runs = _play(study, [fixed, learned, *trained, *plans], study.paper)
    report.text(f"{study.paper.strip_passes} passes of the paper's scenario, at equal preference.")
    report.table(_with_leads(runs, (*SCORES, *_COSTS)), "plans")
    own = runs[runs["agent"].isin([FIXED, TRAINED])]
    own = own.assign(
        agent=own["agent"].mask(own["agent"] == TRAINED, "seed " + own["run"].map(str))
    )
    report.text(f"Each run of {TRAINED}.")
    report.table(_with_leads(own, ("return",))[1:].assign(training_s=times), "plans-runs")
    report.text("The searched plan, step by step.")
    report.table(pd.DataFrame(map(action_weights, plan), columns=WEIGHT_NAMES).round(2), "plan")
    courses = {
        one.name: study.remember(
            ["course", one.name, study.paper.passes],
            partial(_course, one, study.paper, study.seeds[0]),
        )
        for one in (learned, fixed)
    }
    draw = partial(_picture, {name: pd.DataFrame(one) for name, one in courses.items()})
    study.figure("plans", draw, f"The weights and the KPIs so far, on seed {study.seeds[0]}.")
    agents, lengths = [fixed, make_agent("approximate"), learned, trained[0]], []
    for passes in _SHORTER_RUNS[: 1 if study.quick else None]:
        runs = _play(study, agents, study.paper.with_changes({"passes": passes}))
        lengths.append(_with_leads(runs, ("return",)).assign(passes=passes))
    report.text("The same agents on shorter runs.")
    report.table(pd.concat(lengths), "plans-by-length")


def _over_preferences(study: Study) -> None:
    report, agents, measures = study.report, [FIXED, LEARNED], []
    scenarios = {"small": (load_scenario("small"), study.seeds if study.quick else SMALL_SEEDS)}
    if not study.quick:
        scenarios["paper-model"] = scale_model(study.paper), study.seeds
    for name, (scenario, seeds) in scenarios.items():
        runs = evaluate(agents, scenario, seeds=seeds, preference="any", workers=study.workers)
        measures.append(summarise(runs, columns=fronts.MEASURES).assign(scenario=name))
        draw = partial(figures.front, front_points(runs))
        study.figure(f"weights-front-{name}", draw, f"The fronts on {name}. {fronts.IN_WORDS}")
        leaning = evaluate(agents, scenario, seeds=seeds, preference=(0.2, 0.1, 0.7), workers=1)
        leads = [
            paired_differences(rows, FIXED).assign(
                **dict(zip(PREFERENCE_COLUMNS, key, strict=True))
            )
            for key, rows in pd.concat([leaning, runs]).groupby([*PREFERENCE_COLUMNS], sort=False)
        ]
        table = pd.concat(leads)[[*PREFERENCE_COLUMNS, "return", "return_ci95"]]
        table.columns = pd.Index([*PREFERENCE_COLUMNS, "lead", "lead_ci95"])
        report.text(f"The lead of {LEARNED} over {FIXED} on {name}, by preference.")
        report.table(table.round(3), f"weights-leads-{name}")
    report.table(pd.concat(measures), "weights-fronts")


def run(study: Study) -> None:
    study.report.heading("Weights that change over the run")
    _on_the_paper(study)
    _over_preferences(study)
