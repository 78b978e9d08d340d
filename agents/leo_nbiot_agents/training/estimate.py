"""A rough forecast of a training run's time and memory, from a moment's play of each scenario."""

import time
import tracemalloc
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from leo_nbiot_agents.agent import MISSION_V2_ID, PRIORITY_ID, Agent, FixedAction
from leo_nbiot_agents.env_maker import ENV_CLASSES, Env, choose_reward, core_of
from leo_nbiot_agents.jobs.pool import worker_count
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.policies.scorers import marginal_gain
from leo_nbiot_agents.training.plan import FIRST_TRAINING_SEED, Plan, by_cost, middle_of
from leo_nbiot_agents.training.search import evolution
from leo_nbiot_agents.training.validation import VALIDATION_SEEDS, VALIDATION_STEPS
from leo_nbiot_env.envs import Config

_PROBE_S, _PROBED_SEEDS = 0.25, 4
# What the learner adds to a step, and to each number that it observes, on one core of a server.
_LEARNER_STEP_S = {"ppo": 25e-6, "sac": 240e-6}
_LEARNER_INPUT_S = 1e-7
_POLICY_STEP_S = 40e-6  # of a search's network, which acts in Python
# Training lets more devices in than the probe's action does, and its copies crowd the CPU's cache.
_MISSION_FACTOR = 2.0
_PROCESS_BYTES, _TORCH_BYTES = 220e6, 330e6


class Estimate(NamedTuple):
    seconds: float
    peak_bytes: float

    def __str__(self) -> str:
        minutes = self.seconds / 60
        length = f"{minutes:.0f} min" if minutes < 100 else f"{minutes / 60:,.1f} hours"
        length = "under a minute" if minutes < 1 else f"about {length}"
        return f"{length} in all, and about {self.peak_bytes / 1e9:.1f} GB of memory"


class _Cost(NamedTuple):
    step_s: float  # with its share of a reset
    validation_steps: int
    env_bytes: int
    inputs: int


def _stand_in(plan: Plan, config: Config) -> Player:
    """Return a player whose steps cost what those of the training do."""
    if plan.env_id == PRIORITY_ID and plan.shortlist is None:
        return Player.of(marginal_gain())
    agent: Agent = FixedAction("", plan.env_id, middle_of(plan.env(config).action_space))
    return Player(agent, plan.registration)


def _step_s(agent: Agent, env: Env, seed: int) -> float:
    started = time.perf_counter()
    observation, over, steps = env.reset(seed=seed)[0], False, 0
    playing = time.perf_counter()
    while not over and time.perf_counter() - playing < _PROBE_S:
        observation, _, terminated, truncated, _ = env.step(agent.act(observation))
        over, steps = terminated or truncated, steps + 1
    reset_s = playing - started
    return (time.perf_counter() - playing) / steps + reset_s / core_of(env).episode_steps


def _cost(plan: Plan, config: Config) -> _Cost:
    player = _stand_in(plan, config)
    player.agent.scheduler = plan.scheduler
    env = player.env(config)
    choose_reward(env, "plain")
    env.step(player.agent.act(env.reset(seed=FIRST_TRAINING_SEED)[0]))  # loads the machine code
    tracemalloc.start()
    player.env(config).reset(seed=FIRST_TRAINING_SEED)
    env_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    length, seeds = core_of(env).episode_steps, range(_PROBED_SEEDS)  # which may differ in load
    step_s = float(np.mean([_step_s(player.agent, env, FIRST_TRAINING_SEED + n) for n in seeds]))
    return _Cost(
        step_s, min(length, VALIDATION_STEPS), env_bytes, spaces.flatdim(env.observation_space)
    )


def estimate(plan: Plan, workers: int | None = None) -> Estimate:
    """Estimate the whole run's time.

    Steps grow dearer as a backlog builds up, so it may take longer.
    """
    costs, cores = [_cost(plan, config) for config in plan.played], worker_count(workers)
    shares = by_cost(plan.played, 48) if plan.decisions else range(len(costs))
    step_s = float(np.mean([costs[number].step_s for number in shares]))
    validation_s = len(VALIDATION_SEEDS) * sum(one.step_s * one.validation_steps for one in costs)
    env_bytes = sum(cost.env_bytes for cost in costs)  # one copy of each scenario
    validation_bytes = len(VALIDATION_SEEDS) * env_bytes
    if plan.algorithm in evolution.ALGORITHMS:
        step_s += _POLICY_STEP_S * (plan.algorithm == "es" and plan.env_id != PRIORITY_ID)
        seconds = plan.steps * step_s / cores + (1 + evolution.VALIDATIONS) * validation_s
        return Estimate(seconds, cores * (_PROCESS_BYTES + env_bytes) + validation_bytes)

    from leo_nbiot_agents.training.with_sb3 import learning, recipes, teams

    copies, inputs = teams.TEAM_SIZE * len(teams.team_configs(plan)), costs[0].inputs
    simulating_s = plan.steps * step_s + (1 + learning.CHECKPOINTS) * validation_s
    if plan.env_id == MISSION_V2_ID:
        simulating_s *= _MISSION_FACTOR
    learning_s = plan.steps * (_LEARNER_STEP_S[plan.algorithm] + inputs * _LEARNER_INPUT_S)
    recipe = recipes.HYPERPARAMETERS[plan.algorithm] | plan.hyperparameters
    kept_steps = recipe.get("buffer_size") or copies * recipe["n_steps"]
    held_bytes = copies * env_bytes / len(costs) + validation_bytes + 3 * 4 * inputs * kept_steps
    return Estimate(
        simulating_s / (cores if plan.env_id in ENV_CLASSES else 1) + learning_s,
        _PROCESS_BYTES + _TORCH_BYTES + held_bytes,
    )
