"""The simulator against Pendulum, the NumPy reference, Gymnasium's vector env and itself."""

import runpy
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from leo_nbiot_agents.agent import (
    CONTROL_ID,
    MISSION_V2_ID,
    PRIORITY_ID,
    SCORING_ID,
    WEIGHTS_ID,
)
from leo_nbiot_agents.baselines.knapsack import PAPER_WEIGHTS
from leo_nbiot_agents.training.start import DEFAULT_SHORTLIST
from leo_nbiot_env.envs import WeightsEnv, weights_action
from leo_nbiot_env.envs.actions.weights import FAIR_RATE
from leo_nbiot_env.notes import note
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES
from leo_nbiot_experiments.speed.measure import Row, cost, in_turns, speed_up, stepper, timed

ACTION = weights_action(PAPER_WEIGHTS)
PHASES = 193  # in a pass of `paper`
_REFERENCE = Path("tests", "reference.py")


def _pendulum(steps: int) -> Any:
    return stepper(gym.make("Pendulum-v1"), np.zeros(1, np.float32), steps)


def step_rows(quick: bool) -> Iterator[Row]:
    rounds, env = 3 if quick else 15, gym.make(WEIGHTS_ID, scenario="paper")
    one_pass = stepper(env, ACTION, PHASES)
    for _ in range(5 if quick else 100):  # build up a backlog
        one_pass()
    pass_s, pendulum_s = in_turns(rounds, one_pass, _pendulum(2000))
    yield cost("a paper step; a Pendulum step", pass_s / PHASES, pendulum_s / 2000, 15)
    if _REFERENCE.exists():
        reference = runpy.run_path(str(_REFERENCE))["Reference"].following(
            env.unwrapped, PAPER_WEIGHTS
        )
        pass_s, numpy_s = in_turns(
            1 if quick else 3, one_pass, lambda: [reference.step() for _ in range(PHASES)]
        )
        yield speed_up("a paper step; the NumPy reference", pass_s / PHASES, numpy_s / PHASES, 10)
    else:
        note("run this from a clone's top folder to time the NumPy reference too")
    small_s, pendulum_s = in_turns(
        rounds, stepper(gym.make(WEIGHTS_ID), ACTION, 3200), _pendulum(3200)
    )
    yield cost("a small step; a Pendulum step", small_s / 3200, pendulum_s / 3200, 2)


def run_rows(quick: bool) -> Iterator[Row]:
    passes = 10 if quick else 480
    envs = [WeightsEnv("paper", passes=passes, scheduler=name) for name in ("exact", "approximate")]
    works = [stepper(env, ACTION, PHASES * passes // 10) for env in envs]
    totals = np.sum([[timed(work) for work in works] for _ in range(10)], axis=0)
    yield cost(f"{passes} passes of paper, exact; approximate", totals[0], totals[1], 2.5)


def vector_rows(quick: bool) -> Iterator[Row]:
    actions, steps = np.tile(ACTION, (64, 1)), 321  # an episode and its reset

    def work(envs: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        for _ in range(steps):
            envs.step(actions)

    both = [gym.make_vec(WEIGHTS_ID, 64, mode) for mode in ("vector_entry_point", "sync")]
    for envs in both:
        envs.reset(seed=0)
    native_s, sync_s = in_turns(1 if quick else 7, *(partial(work, envs) for envs in both))
    yield speed_up(
        "a step of 64 × small, native; SyncVectorEnv", native_s / steps, sync_s / steps, 3
    )


def ppo_rows(quick: bool) -> Iterator[Row]:
    if not find_spec("stable_baselines3"):
        note("PPO is not timed: it needs the 'train' extra")
        return
    from stable_baselines3 import PPO

    models = [
        PPO("MlpPolicy", gym.make(name), seed=0, device="cpu")
        for name in (WEIGHTS_ID, "Pendulum-v1")
    ]
    works = (partial(model.learn, 2048, reset_num_timesteps=False) for model in models)
    ours_s, pendulum_s = in_turns(1 if quick else 5, *works)
    yield speed_up(
        "a frame of SB3's default PPO on small; on Pendulum", ours_s / 2048, pendulum_s / 2048, 0.8
    )


def mission_rows(quick: bool) -> Iterator[Row]:
    """The two take turns of ten updates each. Resets count, and with them each new mission."""
    if not find_spec("stable_baselines3"):
        note("Mission-v2 is not timed: it needs the 'train' extra")
        return
    from stable_baselines3 import PPO

    rounds, steps = (1, 2048) if quick else (10, 20_480)
    gym.make(MISSION_V2_ID).reset(seed=0)  # loads the machine code
    models = [PPO("MlpPolicy", gym.make(name), seed=0) for name in (MISSION_V2_ID, "Pendulum-v1")]
    works = [partial(model.learn, steps, reset_num_timesteps=False) for model in models]
    totals = np.sum([[timed(work) for work in works] for _ in range(rounds)], axis=0)
    name = f"{rounds * steps:,} steps of SB3's default PPO on Mission-v2; on Pendulum"
    yield cost(name, totals[0], totals[1], 3.5)


def scoring_rows(quick: bool) -> Iterator[Row]:
    envs = gym.make(SCORING_ID), gym.make(CONTROL_ID)
    actions = np.full(len(CANDIDATE_FEATURES), 0.05, np.float32), FAIR_RATE.action()
    works = (stepper(env, action, 3200) for env, action in zip(envs, actions, strict=True))
    scoring_s, control_s = in_turns(3 if quick else 15, *works)
    yield cost("a Scoring-v0 step on small; Control-v0's", scoring_s / 3200, control_s / 3200, 2)
    if not find_spec("stable_baselines3"):
        return
    from stable_baselines3 import PPO

    from leo_nbiot_agents.sb3 import ScorerPolicy

    model = PPO(
        ScorerPolicy, gym.make(PRIORITY_ID, shortlist=DEFAULT_SHORTLIST), seed=0, device="cpu"
    )
    (seconds,) = in_turns(1, partial(model.learn, 2048, reset_num_timesteps=False))
    measure = "a frame of SB3's default PPO on Priority-v0 with a shortlist; 300 a second"
    yield speed_up(measure, seconds / 2048, 1 / 300, 1)
