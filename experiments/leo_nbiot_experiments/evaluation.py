"""Compare baselines and learned agents on the same seeds."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from leo_nbiot_agents import Agent, make_agent
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.base import ScenarioSource, resolve_scenario
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE
from leo_nbiot_env.jit import Array
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler
from leo_nbiot_experiments.episode import check_seeds, run_episode
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.results import VERSIONS

DEFAULT_SEEDS = (0, 1, 2, 3, 4)
PREFERENCE_COLUMNS = ("prefer_throughput", "prefer_user_fairness", "prefer_coverage_fairness")


class Comparison(NamedTuple):
    """Everything that an evaluation runs, checked."""

    agents: dict[str, Agent]
    scenario: Scenario
    seeds: list[int]
    preference: tuple[float, float, float]


def _warn_of_transfer(agent: Agent, scenario: Scenario, preference: Sequence[float]) -> None:
    def essence(other: Scenario) -> dict[str, Any]:
        return other.model_dump(mode="json", exclude={"name", "passes"})

    if agent.scenarios and essence(scenario) not in map(essence, agent.scenarios):
        trained = ", ".join(repr(other.name) for other in agent.scenarios)
        warnings.warn(f"{agent.name} was trained on {trained}, not on this scenario", stacklevel=4)
    if agent.preference and any(
        abs(a - b) > 1e-6 for a, b in zip(agent.preference, preference, strict=True)
    ):
        warnings.warn(
            f"{agent.name} was trained only for the preference {agent.preference}", stacklevel=4
        )


def prepare(
    sources: AgentSource | Sequence[AgentSource],
    scenario: ScenarioSource | None,
    seeds: Sequence[int],
    weights: Sequence[float] | None,
    preference: Sequence[float] | None,
    scheduler: str | Scheduler | None,
    changes: dict[str, Any] | None = None,
    **shortcuts: Any,
) -> Comparison:
    listed: Any = sources if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise InputError("name at least one agent")
    if weights is not None:
        proportions("weights", weights)
    if scheduler is not None:
        find_scheduler(scheduler)
    agents, seen = {}, Counter[str]()
    for source in listed:
        agent = make_agent(source, weights, scheduler)
        seen[agent.name] += 1
        agents[agent.name + (f" ({seen[agent.name]})" if seen[agent.name] > 1 else "")] = agent
    if scenario is None and shortcuts.get("orbits") is None:
        scenario = next((agent.scenarios[0] for agent in agents.values() if agent.scenarios), None)
    if preference is None:
        trained = (agent.preference for agent in agents.values() if agent.preference)
        preference = next(trained, DEFAULT_PREFERENCE)
    resolved = resolve_scenario(scenario, **shortcuts).with_changes(changes or {})
    comparison = Comparison(
        agents, resolved, check_seeds(seeds), proportions("preference", preference)
    )
    for agent in agents.values():
        _warn_of_transfer(agent, resolved, comparison.preference)
    return comparison


def describe(agent: Agent, scenario: Scenario, preference: Sequence[float]) -> dict[str, Any]:
    """The columns that say what a row of results is of."""
    weights = getattr(agent, "weights", (float("nan"),) * 3)
    scheduler = agent.scheduler
    return {
        "scenario": scenario.name,
        "passes": scenario.strip_passes if scenario.strip else scenario.passes,
        "scheduler": scheduler
        if isinstance(scheduler, str)
        else getattr(scheduler, "__name__", "own"),
        **dict(zip(("alpha", "beta", "gamma"), weights, strict=True)),
        **dict(zip(PREFERENCE_COLUMNS, preference, strict=True)),
    }


def run(
    comparison: Comparison,
    progress: bool = False,
    on_devices: Callable[[str, dict[str, Array]], None] | None = None,
) -> pd.DataFrame:
    """Run a comparison. `on_devices` is handed each agent's device table of the first seed."""
    agents, scenario, seeds, preference = comparison
    rows = []
    with progress_bar("Evaluating", len(agents) * len(seeds), progress) as advance:
        for name, agent in agents.items():
            for seed in seeds:
                episode = run_episode(agent, scenario, seed, preference, advance)
                about = describe(agent, scenario, preference)
                rows.append({"agent": name, "seed": seed, **episode.results, **about, **VERSIONS})
                if on_devices and seed == seeds[0]:
                    on_devices(name, episode.devices)
    return pd.DataFrame(rows)


def evaluate(
    agents: AgentSource | Sequence[AgentSource],
    scenario: ScenarioSource | None = None,
    *,
    seeds: Sequence[int] = DEFAULT_SEEDS,
    weights: Sequence[float] | None = None,
    preference: Sequence[float] | None = None,
    scheduler: str | Scheduler | None = None,
    progress: bool = False,
    **shortcuts: Any,
) -> pd.DataFrame:
    """Run each agent on each seed, and return one row for each pair.

    Args:
        agents: names, paths of trained models, `Agent`s or scheduler functions.
        scenario: by default a trained model's own, else `small`.
        seeds: every agent meets the same devices and packets on a seed.
        weights: α, β, γ for the agents that are a scheduler. Default 0.2, 0.7, 0.1.
        preference: weights of the three KPIs, for learned agents and the `return` column.
        scheduler: what packs for `fair-rate` and learned agents.
        progress: show a bar on standard error.
        shortcuts: `passes`, `orbits`, `satellites`, `fleet`, `hours` or `start`.
    """
    return run(
        prepare(agents, scenario, seeds, weights, preference, scheduler, **shortcuts), progress
    )
