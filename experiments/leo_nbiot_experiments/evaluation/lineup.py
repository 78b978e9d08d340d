"""Who plays in a comparison, and the settings that they all meet."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from leo_nbiot_agents import Agent, KnapsackAgent, ProfitAgent, make_agent
from leo_nbiot_agents.agent import ALLOCATION_ID, WEIGHTS_ID, own_settings, unfamiliar
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.env_maker import core_of
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.policies.trained_agent import StoredAgent
from leo_nbiot_agents.registry import AgentSource
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.catching import catching
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.arguments import SHORTCUTS, check_arguments, resolve_scenario
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.flight import FUNCTIONS, Flight, warn_of_task_preference
from leo_nbiot_env.importing import name_of
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler

PREFERENCE_COLUMNS = ("prefer_throughput", "prefer_user_fairness", "prefer_coverage_fairness")
SERVICE_PREFERENCE_COLUMNS = ("prefer_on_time", "prefer_freshness", "prefer_energy_efficiency")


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


def _core_alone(agent: Agent) -> PhaseEnv:
    """Make the env that an agent's id gives when it is given nothing."""
    with catching():  # of a scenario that may not be the one that is run
        return core_of(Player.of(agent).registration.make())


def _brought(agent: Agent) -> dict[str, Any]:
    """Return the settings that a user gave an agent, in its training or in its registered id."""
    is_ours = Player.of(agent).registration.is_ours
    registered = {} if is_ours else _core_alone(agent).flight._asdict()
    return registered | {name: one for name, one in own_settings(agent).items() if one}


def _ids_scenario(agent: Agent) -> Scenario:
    kind: Any = Player.of(agent).registration.creator
    return kind.adapted(load_scenario(kind.default_scenario))


def _unnamed_scenario(
    agents: Sequence[Agent], own: Sequence[Scenario | None], resolve: Callable[[Scenario], Scenario]
) -> Scenario:
    """The first agent's own stands for a named one. Otherwise all must have the same default."""
    if own[0]:
        return resolve(own[0])
    first, *others = (
        resolve(its or _ids_scenario(one)) for one, its in zip(agents, own, strict=True)
    )
    for agent, other in zip(agents[1:], others, strict=True):
        if other != first:
            if other.name == first.name:
                check_needs(agents, other if first.access else first)
            raise InputError(
                f"{agents[0].name} and {agent.name} have different default scenarios "
                f"({first.name!r} and {'another ' * (first.name == other.name)}{other.name!r}): "
                "name the one that all shall meet, with --scenario or scenario="
            )
    return first


def one_flight(
    agents: Sequence[Agent],
    scenario: ScenarioSource | None = None,
    changes: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Flight:
    """Return the settings that all the agents meet. No further agent changes the world.

    `settings` are a flight's other fields and the scenario's shortcuts, as `gym.make` takes them.
    `changes` are to the scenario. The objective and the preference only weigh the results, so by
    default they are those of the first agent that has any.
    """
    check_arguments(settings.keys() - Flight._fields)
    given = {name: value for name, value in settings.items() if value is not None}
    shortcuts = {name: given.pop(name) for name in SHORTCUTS if name in given}
    warn_of_task_preference(scenario, given.get("preference"))
    brought = [_brought(agent) for agent in agents]

    def resolve(default: ScenarioSource) -> Scenario:
        return resolve_scenario(scenario, default, changes, **shortcuts)

    if scenario is None:
        world = _unnamed_scenario(agents, [own.get("scenario") for own in brought], resolve)
    else:
        world = resolve(scenario)
    check_needs(agents, world)
    kinds = [Player.of(agent).registration.creator for agent in agents]
    objectives = (getattr(kind, "default_objective", "paper") for kind in kinds)
    defaults = {name: brought[0].get(name) for name in FUNCTIONS}
    defaults["objective"] = next((one for one in objectives if one != "paper"), None)
    for own in reversed(brought):
        defaults |= {name: own[name] for name in ("objective", "preference") if name in own}
    return Flight(world).with_settings(**defaults | given)


def needs_access(agent: Agent) -> bool:
    registration = Player.of(agent).registration
    kind: Any = registration.creator if registration.is_ours else _core_alone(agent)
    return bool(kind.parts.action.needs_access)


def check_needs(agents: Sequence[Agent], scenario: Scenario) -> None:
    """Refuse an agent whose env would have to add something to the scenario."""
    for agent in () if scenario.access else filter(needs_access, agents):
        raise InputError(
            f"{agent.name} controls random access, and {scenario.name!r} has none. Choose a "
            "scenario such as iot-ntn, or add an [access] section to this one: --set access={} on "
            'the command line, or scenario.with_changes({"access": {}}) in Python'
        )


def warn_of_transfer(agent: Agent, flight: Flight) -> None:
    """Say where an agent plays outside its training."""
    messages = unfamiliar(agent, flight)
    own = {name: name_of(one) for name, one in _brought(agent).items() if name in FUNCTIONS and one}
    about = agent.about if isinstance(agent, StoredAgent) else own
    for name in FUNCTIONS:
        if (trained := about.get(name)) and trained != flight.function_names().get(name):
            messages.append(
                f"{agent.name} was trained with the {name} function {trained}, which it does not "
                "meet here"
            )
    for message in messages:
        warnings.warn(message, stacklevel=4)
