"""Who plays in a comparison, and the settings that they all meet."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from leo_nbiot_agents import Agent, KnapsackAgent, ProfitAgent, make_agent
from leo_nbiot_agents.agent import ALLOCATION_ID, WEIGHTS_ID, own_settings, unfamiliar
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.env_maker import core_of
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.policies.trained_agent import StoredAgent
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.arguments import SHORTCUTS, resolve_scenario
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.flight import FUNCTIONS, Flight, warn_of_task_preference
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler

PREFERENCE_COLUMNS = ("prefer_throughput", "prefer_user_fairness", "prefer_coverage_fairness")
SERVICE_PREFERENCE_COLUMNS = ("prefer_on_time", "prefer_freshness", "prefer_energy_efficiency")


def _registered_core(agent: Agent) -> PhaseEnv | None:
    """The env that a user's id makes when it is given nothing."""
    registration = Player.of(agent).registration
    return None if registration.is_ours else core_of(registration.make())


def scheduler_name(scheduler: str | Scheduler) -> str:
    return scheduler if isinstance(scheduler, str) else getattr(scheduler, "__name__", "own")


def _time_shares(agent: Agent) -> str | None:
    if not isinstance(agent, ProfitAgent):
        return None
    return "marginal" if agent.marginal else "paper"


def described(labels: Mapping[str, Any], results: Mapping[str, Any]) -> dict[str, Any]:
    """A row of results. Weights that were given stay as they were, and are not rounded."""
    given = {
        name: labels[name] for name in WEIGHT_NAMES if math.isfinite(labels.get(name, math.nan))
    }
    return {**labels, **results, **given}


def describe(agent: Agent, flight: Flight) -> dict[str, Any]:
    """The columns that say what a row of results is of.

    Where the env packs, the episode itself says with which scheduler, weights and time shares.
    """
    scenario = flight.scenario
    weights = agent.weights if isinstance(agent, KnapsackAgent) else (float("nan"),) * 3
    preferred = SERVICE_PREFERENCE_COLUMNS if flight.objective == "service" else PREFERENCE_COLUMNS
    return {
        "scenario": scenario.name,
        "passes": scenario.strip_passes if scenario.strip else scenario.passes,
        "scheduler": scheduler_name(agent.scheduler) if isinstance(agent, ProfitAgent) else None,
        **dict(zip(WEIGHT_NAMES, weights, strict=True)),
        "time_shares": _time_shares(agent),
        **dict(zip(preferred, flight.preference, strict=True)),
        "objective": flight.objective,
    }


def _with_a_like_baseline(named: list[tuple[str, Agent]]) -> list[tuple[str, Agent]]:
    """`best-weights` packs as the first other agent that sets the weights, unless it was told."""

    def is_open(agent: Agent) -> bool:
        return type(agent) is BestWeights and "scheduler" not in vars(agent)

    others = (one for _, one in named if one.env_id == WEIGHTS_ID and not is_open(one))
    scheduler = next((one.scheduler for one in others), None)
    return [
        (name, make_agent(one, None, scheduler) if is_open(one) else one) for name, one in named
    ]


def name_agents(
    sources: AgentSource | Iterable[AgentSource],
    weights: Sequence[Sequence[float]] | None,
    scheduler: str | Scheduler | None,
    *,
    by_name_alone: bool,
    trust_code: bool = False,
) -> list[tuple[str, Agent]]:
    """The agents, schedulers at each of `weights`, numbered where they would look the same."""
    many = isinstance(sources, Iterable) and not isinstance(sources, str | Mapping | Agent)
    listed: Any = list(sources) if many and not callable(sources) else [sources]  # type: ignore[arg-type]
    if not listed or (weights is not None and len(weights) == 0):
        raise InputError("name at least one agent" if not listed else "give at least one α, β, γ")
    first, *others = (
        [proportions("weights", one) for one in weights] if weights is not None else [None]
    )
    if scheduler is not None:
        find_scheduler(scheduler)
    named, seen, weighed = [], Counter[Any](), False
    for source in listed:
        agents = [make_agent(source, first, scheduler, trust_code=trust_code)]
        if type(agents[0]) is KnapsackAgent and make_agent(source, (1, 0, 0)) is not agents[0]:
            agents, weighed = agents + [make_agent(source, one) for one in others], True
        for agent in agents:
            look = (
                agent.name,
                isinstance(agent, KnapsackAgent) and not by_name_alone and agent.weights,
            )
            seen[look] += 1
            named.append((agent.name + (f" ({seen[look]})" if seen[look] > 1 else ""), agent))
    if scheduler is None:
        named = _with_a_like_baseline(named)
    if weights is not None and not weighed:
        warnings.warn("no agent here is a scheduler, so none uses the weights", stacklevel=4)
    if scheduler is not None and all(agent.env_id == ALLOCATION_ID for _, agent in named):
        warnings.warn("every agent here packs for itself, so none uses the scheduler", stacklevel=4)
    return named


def _defaults(agents: Sequence[Agent], own_files: bool) -> dict[str, Any]:
    """For each field of a `Flight`, the first agent's that was trained with one. Failing that, the
    first user's id's, and then that of an env with defaults of its own."""
    registered = [core.flight._asdict() for core in map(_registered_core, agents) if core]
    kinds: list[Any] = [Player.of(agent).registration.creator for agent in agents]
    of_kinds = [
        {"scenario": preset, "objective": kind.default_objective}
        for kind in kinds
        if hasattr(kind, "default_scenario") and (preset := kind.default_scenario(own_files))
    ]
    sources = [*map(own_settings, agents), *registered, *of_kinds]
    return {
        name: next((source[name] for source in sources if source.get(name)), None)
        for name in Flight._fields
    }


def _with_registered_shortcuts(agents: Sequence[Agent], given: dict[str, Any]) -> dict[str, Any]:
    """As `gym.make` does, lay what an id registers, such as `passes`, over a given scenario."""
    for agent in (one for one in agents if one.env_spec is None):
        registered = Player.of(agent).registration.shortcuts
        if added := {k: v for k, v in registered.items() if k not in given and v is not None}:
            warnings.warn(f"every agent meets {added}, from {agent.env_id}", stacklevel=5)
            given = given | added
    return given


def one_flight(
    agents: Sequence[Agent],
    scenario: ScenarioSource | None = None,
    changes: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Flight:
    """The settings that all the agents meet.

    `settings` are a flight's other fields and the scenario's shortcuts, as `gym.make` takes them.
    What is not given comes from the agents' training or ids. `changes` are to the scenario.
    """
    resolve_scenario(**dict.fromkeys(settings.keys() - Flight._fields))  # names a misspelt one
    given = {name: value for name, value in settings.items() if value is not None}
    shortcuts = {name: given.pop(name) for name in SHORTCUTS if name in given}
    warn_of_task_preference(scenario, given.get("preference"))
    defaults = _defaults(agents, bool({"orbits", "fleet"} & shortcuts.keys()))
    if scenario is not None:
        shortcuts = _with_registered_shortcuts(agents, shortcuts)
    elif "orbits" not in shortcuts or isinstance(defaults["scenario"], str):  # an env's own preset
        scenario = defaults["scenario"]
    resolved = resolve_scenario(scenario, **shortcuts).with_changes(changes or {})
    shared = one_world(agents, resolved)
    return Flight(shared).with_settings(**defaults | given | {"scenario": shared})


def one_world(agents: Sequence[Agent], scenario: Scenario) -> Scenario:
    """The scenario with whatever any agent's env adds to it, as Access-v0 adds random access."""
    kinds: list[Any] = [
        _registered_core(one) or Player.of(one).registration.creator for one in agents
    ]
    for agent, kind in zip(agents, kinds, strict=True):
        adapted = kind.adapted(scenario)
        if adapted != scenario and len(agents) > 1:
            added = [name for name, value in adapted if value != getattr(scenario, name)]
            warnings.warn(
                f"{agent.name} needs [{'], ['.join(added)}] settings that the scenario lacks, so "
                "every agent meets them",
                stacklevel=4,
            )
        scenario = adapted
    for agent, kind in zip(agents, kinds, strict=True):
        if kind.adapted(scenario) != scenario:
            raise InputError(f"the env of {agent.name} cannot take the other agents' scenario")
    return scenario


def warn_of_transfer(agent: Agent, flight: Flight) -> None:
    """Say where an agent plays outside its training."""
    messages = unfamiliar(agent, flight)
    about = agent.about if isinstance(agent, StoredAgent) else {}
    for name in FUNCTIONS:
        if (trained := about.get(name)) and trained != flight.function_names().get(name):
            messages.append(
                f"{agent.name} was trained with the {name} function {trained}, which it does not "
                "meet here"
            )
    for message in messages:
        warnings.warn(message, stacklevel=4)
