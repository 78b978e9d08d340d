"""Who plays in a comparison, and the settings that they all meet."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from leo_nbiot_agents import Agent, KnapsackAgent, ProfitAgent, make_agent
from leo_nbiot_agents.agent import ALLOCATION_ID, WEIGHTS_ID, own_settings, runs_of, unfamiliar
from leo_nbiot_agents.baselines.best_constant import BestConstant
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.env_maker import core_of, detached, is_users_reward
from leo_nbiot_agents.player import Player
from leo_nbiot_agents.policies.trained_agent import StoredAgent
from leo_nbiot_agents.registry import AgentSources, as_one_agent
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs import Reward
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.config import (
    FUNCTIONS,
    SHORTCUTS,
    Config,
    check_arguments,
    resolve_scenario,
    warn_of_task_preference,
)
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.importing import name_of
from leo_nbiot_env.notes import collected_notes, note
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler, own_scheduler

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


def describe(agent: Agent, config: Config) -> dict[str, Any]:
    """Return the columns that say what a row of results is of.

    Where the env packs, the episode itself says with which scheduler, weights and time shares.
    """
    scenario = config.scenario
    weights = agent.weights if isinstance(agent, KnapsackAgent) else (float("nan"),) * 3
    preferred = SERVICE_PREFERENCE_COLUMNS if config.objective == "service" else PREFERENCE_COLUMNS
    return {
        "scenario": scenario.name,
        "passes": scenario.strip_passes if scenario.strip else scenario.passes,
        "scheduler": scheduler_name(agent.scheduler) if isinstance(agent, ProfitAgent) else None,
        **dict(zip(WEIGHT_NAMES, weights, strict=True)),
        "time_shares": _time_shares(agent),
        **dict(zip(preferred, config.preference, strict=True)),
        "objective": config.objective,
    }


def _packing_alike(named: list[tuple[str, Agent]]) -> list[tuple[str, Agent]]:
    """`best-weights` packs as the first other agent that sets the weights, unless it was told."""

    def is_open(agent: Agent) -> bool:
        return type(agent) is BestWeights and "scheduler" not in vars(agent)

    firsts = (runs_of(one)[0] for _, one in named if type(one) is not BestConstant)
    others = (one for one in firsts if one.env_id == WEIGHTS_ID and not is_open(one))
    scheduler = next((one.scheduler for one in others), None)
    return [
        (name, make_agent(one, None, scheduler) if is_open(one) else one) for name, one in named
    ]


def _in_a_like_env(named: list[tuple[str, Agent]], scheduler: Any) -> list[tuple[str, Agent]]:
    """`best-constant` takes the env of the first other agent."""
    like = next((runs_of(one)[0] for _, one in named if type(one) is not BestConstant), None)

    def placed(agent: Agent) -> Agent:
        if type(agent) is not BestConstant or agent.like:
            return agent
        constant = make_agent(BestConstant(like), None, scheduler)
        constant.name = agent.name
        return constant

    return [(name, placed(one)) for name, one in named]


def _listed(sources: Any) -> list[Any]:
    """List the sources one by one. Each entry of a dict becomes a dict of its own."""
    if isinstance(sources, Mapping):
        return [{name: one} for name, one in sources.items()]
    if (
        isinstance(sources, Iterable)
        and not isinstance(sources, str | Agent)
        and not callable(sources)
    ):
        return [
            one
            for source in sources
            for one in (_listed(source) if isinstance(source, Mapping) else [source])
        ]
    return [sources]


def name_agents(
    sources: AgentSources,
    weights: Sequence[Sequence[float]] | None,
    scheduler: str | Scheduler | None,
    *,
    by_name_alone: bool,
    trust_code: bool = False,
) -> list[tuple[str, Agent]]:
    """List the agents, with schedulers at each of `weights`, and number those of one name."""
    listed, scheduler = _listed(sources), own_scheduler(scheduler)
    if not listed or (weights is not None and len(weights) == 0):
        raise InputError("name at least one agent" if not listed else "give at least one α, β, γ")
    first, *others = (
        [proportions("weights", one) for one in weights] if weights is not None else [None]
    )
    if scheduler is not None:
        find_scheduler(scheduler)
    named, seen, weighed = [], Counter[Any](), False
    for source in listed:
        make: Any = partial(make_agent, source)
        if isinstance(source, Mapping):
            make = partial(as_one_agent, *next(iter(source.items())))
        agents = [make(first, scheduler, trust_code=trust_code)]
        if (
            type(agents[0]) is KnapsackAgent
            and make((0.5, 0.25, 0.25)).weights != make((1, 0, 0)).weights
        ):
            agents, weighed = agents + [make(one) for one in others], True
        for agent in agents:
            look = (
                agent.name,
                isinstance(agent, KnapsackAgent) and not by_name_alone and agent.weights,
            )
            seen[look] += 1
            named.append((agent.name + (f" ({seen[look]})" if seen[look] > 1 else ""), agent))
    if scheduler is None:
        named = _packing_alike(named)
    named = _in_a_like_env(named, scheduler)
    if weights is not None and not weighed:
        note("no agent here is a scheduler, so none uses the weights")
    if scheduler is not None and all(agent.env_id == ALLOCATION_ID for _, agent in named):
        note("every agent here packs for itself, so none uses the scheduler")
    return named


def like_of(agent: Agent) -> Agent:
    """Return the agent whose env this one plays, which for most is the agent itself."""
    return agent.like if isinstance(agent, BestConstant) and agent.like else agent


def own_reward(agents: Sequence[Agent]) -> Reward | None:
    """Return the user's `Reward` of the first agent whose env has one."""
    for agent in (run for one in agents for run in runs_of(one)):
        registration = Player.of(agent).registration
        if not registration.is_ours or isinstance(registration.arguments.get("reward"), Reward):
            part = _core_alone(agent).parts.reward
            if is_users_reward(part) and not part.is_vector:
                return detached(part)
    return None


def _core_alone(agent: Agent) -> PhaseEnv:
    """Make the env that an agent's id gives when it is given nothing."""
    with collected_notes():  # of a scenario that may not be the one that is run
        return core_of(Player.of(agent).registration.make())


def _brought(agent: Agent) -> dict[str, Any]:
    """Return the settings that a user gave an agent, in its training or in its registered id."""
    is_ours = Player.of(agent).registration.is_ours
    registered = {} if is_ours else _core_alone(agent).next_config._asdict()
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


def one_config(
    agents: Sequence[Agent],
    scenario: ScenarioSource | None = None,
    changes: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Config:
    """Return the settings that all the agents meet. No further agent changes the world.

    `settings` are a config's other fields and the scenario's shortcuts, as `gym.make` takes them.
    `changes` are to the scenario. The objective and the preference only weigh the results, so by
    default they are those of the first agent that has any.
    """
    check_arguments(settings.keys() - Config._fields)
    given = {name: value for name, value in settings.items() if value is not None}
    shortcuts = {name: given.pop(name) for name in SHORTCUTS if name in given}
    warn_of_task_preference(scenario, given.get("preference"))
    agents = [like_of(run) for agent in agents for run in runs_of(agent)]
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
    return Config(world).with_settings(**defaults | given)


def needs_access(agent: Agent) -> bool:
    registration = Player.of(agent).registration
    kind: Any = registration.creator if registration.is_ours else _core_alone(agent)
    return bool(kind.parts.action.needs_access)


def check_needs(agents: Sequence[Agent], scenario: Scenario) -> None:
    """Refuse an agent whose env would have to add something to the scenario."""
    for agent in (
        () if scenario.access else filter(needs_access, (runs_of(one)[0] for one in agents))
    ):
        raise InputError(
            f"{agent.name} controls random access, and {scenario.name!r} has none. Choose a "
            "scenario such as iot-ntn, or add an [access] section to this one: --set access={} on "
            'the command line, or scenario.with_changes({"access": {}}) in Python'
        )


def warn_of_transfer(agent: Agent, config: Config) -> None:
    """Say where an agent plays outside its training."""
    messages = unfamiliar(agent, config)
    own = {name: name_of(one) for name, one in _brought(agent).items() if name in FUNCTIONS and one}
    about = agent.about if isinstance(agent, StoredAgent) else own
    for name in FUNCTIONS:
        if (trained := about.get(name)) and trained != config.function_names().get(name):
            messages.append(
                f"{agent.name} was trained with the {name} function {trained}, which it does not "
                "meet here"
            )
    if (trained := about.get("own_scheduler")) and trained != name_of(agent.scheduler):
        messages.append(
            f"{agent.name} was trained with the scheduler {trained}, and here "
            f"{scheduler_name(agent.scheduler)} packs for it: name yours with --scheduler"
        )
    for message in messages:
        note(message)
