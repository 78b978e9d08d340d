"""Hold a trained policy to the best fixed action, wherever whole episodes show that to be better.

PPO and SAC credit an action with the next few dozen phases. On a large, overloaded fleet a setting
also shapes the backlog of passes to come, and there a short-sighted policy can lose to a constant.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from leo_nbiot_agents.agent import Agent, FixedAction
from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_agents.env_maker import ENV_CLASSES, core_of
from leo_nbiot_agents.policies.network import NetworkAgent
from leo_nbiot_agents.training.plan import Plan, first_action
from leo_nbiot_agents.training.validation import VALIDATION_STEPS, shortened
from leo_nbiot_agents.training.with_sb3.imitation import Lesson, teach
from leo_nbiot_env import Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.weights import FAIR_RATE, WEIGHTS_SIZE
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE, episode_return

_SEEDS = (2000, 2001, 2002, 2003)
_PRICES = (0, 0.5, 1, FAIR_RATE.service_price, 2, 3, 5, 9, 16)
_DEFAULT_WEIGHT = 8  # of the default preference's lessons, against each other's 1


class _Played(NamedTuple):
    observations: Array
    finals: list[dict[str, float]]


def _fixed_actions(size: int) -> Array:
    """Return the weights in steps of 0.1, or `fair-rate` with a ladder of service prices."""
    if size == WEIGHTS_SIZE:
        weights = np.array(simplex(0.1))
        return np.asarray(2 * weights / weights.max(axis=1, keepdims=True) - 1, np.float32)
    actions = np.tile(first_action(size).clip(-1, 1), (len(_PRICES), 1))
    actions[:, 4] = [FAIR_RATE._replace(service_price=price).action()[4] for price in _PRICES]
    return actions


def _play(plan: Plan, scenario: Scenario, preference: Sequence[float], agent: Agent) -> _Played:
    config = plan.configs[0].with_settings(scenario=scenario, preference=preference)
    env, seen, finals = core_of(plan.env(config)), [], []
    for seed in _SEEDS[: max(1, VALIDATION_STEPS // env.episode_steps)]:
        observation, info = env.reset(seed=seed)
        for _ in range(env.episode_steps):
            seen.append(observation)
            observation, _, _, _, info = env.step(agent.act(observation))
        finals.append(info)
    return _Played(np.array(seen), finals)


def _lessons(
    plan: Plan, scenario: Scenario, agent: NetworkAgent, advance: Callable[[float], None]
) -> list[tuple[Lesson, dict[str, Any]]]:
    """For each preference, return the states met and the actions of whichever did best, with a
    note.
    """
    actions = _fixed_actions(ENV_CLASSES[plan.env_id].action_size)
    preferences = [plan.preference] if plan.preference else simplex(1 / 6)
    share, fixed, lessons = 1 / (len(actions) + len(preferences)), [], []
    for action in actions:  # an episode of a fixed action can be scored for every preference
        constant = FixedAction("fixed", plan.env_id, action)
        fixed.append(_play(plan, scenario, DEFAULT_PREFERENCE, constant))
        advance(share)
    for preference in preferences:
        own, subcarriers = _play(plan, scenario, preference, agent), scenario.radio.beam_width
        own_return, *returns = (
            np.mean([episode_return(final, preference, subcarriers) for final in played.finals])
            for played in (own, *fixed)
        )
        best = int(np.argmax(returns))
        held, seen = bool(returns[best] > own_return), own.observations
        if held:  # its own states too, so that it finds its way back from them
            seen = np.concatenate([fixed[best].observations, seen[::4]])
            seen[:, :3] = preference
        taught = np.tile(actions[best], (len(seen), 1)) if held else agent.act(seen)
        weight = _DEFAULT_WEIGHT if np.allclose(preference, DEFAULT_PREFERENCE) else 1
        note = {
            "scenario": scenario.name,
            "preference": list(preference),
            "held_to": actions[best].tolist() if held else None,
        }
        lessons.append((Lesson(seen, taught, weight), note))
        advance(share)
    return lessons


def anchor(
    plan: Plan, model: BaseAlgorithm, agent: NetworkAgent, on_progress: Callable[[float], None]
) -> list[dict[str, Any]]:
    """Fine-tune `model`, whose policy `agent` is, and return what it was held to where."""
    lessons = []
    for scenario in plan.scenarios:
        lessons += _lessons(
            plan, shortened(scenario), agent, lambda share: on_progress(share / len(plan.scenarios))
        )
    if any(note["held_to"] for _, note in lessons):
        teach(model, [lesson for lesson, _ in lessons], plan.seed)
    return [note for _, note in lessons]
