"""Mission-v2 on its test seeds: what stock learners reach, and what each part of it is worth."""

from functools import partial
from itertools import product
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from leo_nbiot_agents.agent import MISSION_V2_ID
from leo_nbiot_agents.jobs.pool import Pool
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env.envs.mission_v2 import BEST_CONSTANT
from leo_nbiot_experiments.evaluation.comparison import evaluate
from leo_nbiot_experiments.evaluation.intervals import half_width
from leo_nbiot_experiments.leaderboard import ladder, planner, references
from leo_nbiot_experiments.leaderboard.tasks import TASKS
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.reproduce.study import Study

_LEARNERS, _OBSERVATIONS = ("PPO", "DQN", "A2C"), ("forecast", "measured")


def _returns(agent: AgentSource, seeds: list[int]) -> list[float]:
    runs = evaluate(
        [agent], TASKS[ladder.TASK].scenario, seeds=seeds, objective="service", workers=1
    )
    return list(runs["return"])


def _trained(steps: list[int], seeds: list[int], run: tuple[str, str, int]) -> list[list[float]]:
    """The returns after each number of steps, with SB3's defaults and no wrapper."""
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    (observation, learner, seed), found, model = run, [], None
    for count in steps:
        if model is None or learner == "DQN":  # whose exploration depends on the length of its run
            env = gym.make(MISSION_V2_ID, observation=observation)
            model = getattr(stable_baselines3, learner)("MlpPolicy", env, seed=seed, device="cpu")
        model.learn(count - model.num_timesteps, reset_num_timesteps=False)
        found.append(_returns(model, seeds))
    return found


def _remembered(study: Study, steps: list[int], seeds: list[int], run: Any) -> Any:
    return study.remember(["stock", steps, seeds, *run], partial(_trained, steps, seeds, run))


def _stock_learners(study: Study, seeds: list[int], returns: pd.DataFrame) -> pd.DataFrame:
    steps = [128, 256] if study.quick else [50_000, 200_000]
    runs = list(product(_OBSERVATIONS, _LEARNERS, range(1 if study.quick else 3)))
    pool, found = Pool(partial(_remembered, study, steps, seeds), study.workers), {}
    with pool, progress_bar("Training stock learners", len(runs)) as advance:
        for number, by_steps in pool.run(runs):
            found[number] = by_steps
            advance(1)
    gap, rows = (returns[ladder.RULE] - returns["best-constant"]).mean(), []
    for number, (observation, learner, seed) in enumerate(runs):
        for count, own in zip(steps, found[number], strict=True):
            gains = own - returns["best-constant"]
            rows.append((observation, learner, count, seed, gains.mean(), half_width(gains)))
    columns = ["observation", "learner", "steps", "training_seed", "gain", "gain_ci95"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(share_of_gap=table["gain"] / gap)


def _leads(returns: pd.DataFrame) -> pd.DataFrame:
    """Qrxlevmin is the only control, so the lead over the best constant is what it is worth."""
    leads = returns.drop(columns=ladder.SHIPPED).rsub(returns[ladder.SHIPPED], axis=0)
    table = pd.DataFrame({"lead": leads.mean(), "lead_ci95": leads.apply(half_width)})
    return table.rename_axis("over").reset_index()


def run(study: Study) -> None:
    seeds = list(TASKS[ladder.TASK].seeds)[: 2 if study.quick else None]
    held = np.array([_returns(constant, seeds) for constant in planner.constants()])
    returns = pd.DataFrame(
        {"best-constant": held[BEST_CONSTANT], "each mission's best constant": held.max(axis=0)}
        | {name: _returns(name, seeds) for name in (ladder.RULE, ladder.SHIPPED)},
        index=seeds,
    )
    stored = references.stored().query("task == @ladder.TASK and agent == @planner.Planner.name")
    returns[planner.Planner.name] = stored.set_index("seed")["return"]
    report = study.report
    report.heading("Mission-v2")
    report.text(f"The lead of {ladder.SHIPPED}, seed by seed. The planner is the board's.")
    report.table(_leads(returns), "mission-leads")
    runs = _stock_learners(study, seeds, returns)
    report.text("Stock learners: the gain over the best constant, with its interval over the runs.")
    groups = runs.groupby(["observation", "learner", "steps"], sort=False)
    summary = groups.agg(
        gain=("gain", "mean"), gain_ci95=("gain", half_width), least_share=("share_of_gap", "min")
    )
    report.table(summary.reset_index(), "mission-learners")
    report.text("Each run, with its interval over the missions.")
    report.table(runs, "mission-runs")
