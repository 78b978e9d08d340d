"""Judge a policy during training, on seeds that training never draws."""

from typing import Any

import numpy as np

from leo_nbiot_agents.agent import Agent, FixedAction
from leo_nbiot_agents.env_maker import Env, Registration, choose_reward, core_of, is_bare
from leo_nbiot_agents.player import check_episode, rewards_of
from leo_nbiot_agents.policies.network import NetworkAgent
from leo_nbiot_agents.policies.scorers import ScorerWithin
from leo_nbiot_agents.training.plan import Plan
from leo_nbiot_env import Scenario
from leo_nbiot_env.envs import PhaseEnv
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.envs.vector.batch import Batch
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE
from leo_nbiot_env.world.building import build_world, largest_sizes

VALIDATION_SEEDS = (1000, 1001, 1002, 1003)
_SEEDS_OF_DRAWS = tuple(range(1000, 1024))  # where each is another mission
VALIDATION_STEPS = 8000  # longer episodes are cut to about this
_DEVICES_AT_ONCE = 1_000_000
_LEANINGS = ((0.8, 0.1, 0.1), (0.1, 0.8, 0.1), (0.1, 0.1, 0.8))


def shortened(scenario: Scenario) -> Scenario:
    """Cut to about VALIDATION_STEPS. A mission that is drawn, or has a log, stays whole."""
    if scenario.draw:
        return scenario
    if scenario.strip:
        passes = min(scenario.strip_passes, 1 + VALIDATION_STEPS // scenario.phases_per_pass)
        return scenario.with_changes({"passes": passes})
    mission = build_world(scenario).mission
    if not mission or len(mission.visits) <= VALIDATION_STEPS or scenario.traffic.file:
        return scenario
    hours = (mission.visits[VALIDATION_STEPS].slot + 1) * scenario.radio.slot_s / 3600
    return scenario.with_changes({"orbits.hours": float(hours), "orbits.start": mission.start})


def _returns_in_batch(envs: list[Any], seeds: list[int], agent: NetworkAgent) -> list[float]:
    for env in envs:
        choose_reward(env, "plain")
    batch, returns = Batch(envs), np.zeros(len(envs))
    for copy, seed in enumerate(seeds):
        batch.reset(copy, seed)
    while len(running := np.flatnonzero(~batch.over)):
        batch.step(agent.act(batch.observations), running)
        returns[running] += batch.outcomes["reward"][running]
    batch.close()
    return list(returns)


def return_of(agent: Agent, env: Env, config: Config, seed: int) -> float:
    """Return the sum of an agent's rewards in one episode."""
    env = agent.wrap_env(env)
    choose_reward(env, "plain")
    if (
        type(agent) in (FixedAction, ScorerWithin)
        and isinstance(env, PhaseEnv)
        and (is_bare(env) or agent.env_spec)
    ):
        env.hold(agent.act(env.reset(seed=seed)[0]))
        check_episode(agent, env, config, seed, "at reset")
        return env.scores()["return"]
    return sum(map(float, rewards_of(agent, env, config, seed)))


def _play(
    agent: Agent, envs: list[Env], configs: list[Config], seeds: list[int]
) -> list[dict[str, float]]:
    if isinstance(agent, NetworkAgent) and is_bare(envs[0]):
        returns = _returns_in_batch([env.unwrapped for env in envs], seeds, agent)
    else:
        returns = [return_of(agent, *one) for one in zip(envs, configs, seeds, strict=True)]
    return [
        core_of(env).scores() | {"return": total} for env, total in zip(envs, returns, strict=True)
    ]


def validate(plan: Plan, agent: Agent) -> dict[str, float]:
    """Mean return and KPIs of the deterministic policy, on seeds that training never draws.

    The return is the one that training maximises, also where a wrapper changes the reward.
    """
    own_seeds = _SEEDS_OF_DRAWS if any(one.draw for one in plan.scenarios) else VALIDATION_SEEDS
    leanings = [plan.preference] * 4 if plan.preference else [DEFAULT_PREFERENCE, *_LEANINGS]
    leanings *= len(own_seeds) // len(leanings)
    agent = agent.fastest()
    registration = Registration.of(agent.env_spec) if agent.env_spec else plan.registration
    own = registration.is_ours  # a user's id may take no other scenario
    is_cut = own and not plan.decisions
    scenarios = [shortened(one.scenario) if is_cut else one.scenario for one in plan.played]
    configs = [
        plan.configs[0].with_settings(scenario=one, preference=leaning)
        for one in scenarios
        for leaning in leanings
    ]
    seeds, rows = list(own_seeds) * len(scenarios), []
    at_once = max(1, _DEVICES_AT_ONCE // max(largest_sizes(one)[1] for one in scenarios))
    for first in range(0, len(configs), at_once):
        some = slice(first, first + at_once)
        envs = [registration.make(config, plan.scheduler) for config in configs[some]]
        rows += _play(agent, envs, configs[some], seeds[some])
        del envs
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}
