"""What `evaluate` needs of an agent, and two small kinds of agent."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.envs.registration import EnvSpec

from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import FUNCTIONS, Config
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator.objectives import OBJECTIVES

WEIGHTS_ID = "LeoNbIot/Weights-v0"
ALLOCATION_ID = "LeoNbIot/Allocation-v0"
CONTROL_ID = "LeoNbIot/Control-v0"
ACCESS_ID = "LeoNbIot/Access-v0"
SCORING_ID = "LeoNbIot/Scoring-v0"
PRIORITY_ID = "LeoNbIot/Priority-v0"
MISSION_V2_ID = "LeoNbIot/Mission-v2"


class Agent:
    """Subclass this and write `act`. By default the agent plays Allocation-v0."""

    env_id: str = ALLOCATION_ID  # ours, or one that you register around one of ours
    env_spec: EnvSpec | None = None  # in place of the id's registration
    scheduler: str | Scheduler = "approximate"  # packs for the agent, except on Allocation-v0
    name: str = ""
    scenarios: tuple[Scenario, ...] = ()  # what it was trained on; empty if it suits any
    preference: tuple[float, ...] | None = None  # likewise
    objective: str | None = None  # likewise
    trained_functions: Mapping[str, Any] = MappingProxyType({})  # its `traffic` and `link`

    def reset(self, seed: int) -> None:
        """Start an episode, and forget the last."""

    def wrap_env(self, env: Env[Any, Any]) -> Env[Any, Any]:
        """Put any wrappers that the agent needs around a new env of `env_id`."""
        return env

    def act(self, observation: Any) -> Array:
        """Return the action for an observation of `env_id`."""
        raise NotImplementedError(f"{type(self).__name__} has no act method")

    def suited_to(self, config: Config) -> "Agent":
        """Return the form of this agent that suits a run's settings."""
        return self

    def fastest(self) -> "Agent":
        """Return an agent with exactly the same results, for `evaluate` to run in its place."""
        return self

    def identity(self) -> Any:
        """Return plain data that changes whenever the agent's behaviour does, such as a version.

        A sweep reuses the stored runs of your own agent only if its class has this method. It
        stands for the agent's code and data, and for its env too.
        """
        return []


def _trained_objective(agent: Agent) -> str | None:
    """A user's own attribute of that name may mean something else."""
    return agent.objective if agent.objective in list(OBJECTIVES) else None


def own_settings(agent: Agent) -> dict[str, Any]:
    """Return what an agent was trained with, by the fields of a `Config`.

    It is None where it suits any.
    """
    scenario = next(iter(agent.scenarios), None)
    trained = {
        "scenario": scenario,
        "preference": agent.preference,
        "objective": _trained_objective(agent),
    }
    return trained | dict.fromkeys(FUNCTIONS) | dict(agent.trained_functions)


def _essence(scenario: Scenario) -> dict[str, Any]:
    comparable = scenario.with_absolute_paths().canonical()
    return comparable.model_dump(mode="json", exclude={"name", "passes"})


def _how_it_differs(scenario: Scenario, others: Sequence[Scenario]) -> str:
    """Return a clause for a message, where one of the others has the same name."""
    for other in others:
        if other.name == scenario.name:
            ours, theirs = _essence(scenario), _essence(other)
            return ", which differs in " + ", ".join(f"[{k}]" for k in ours if ours[k] != theirs[k])
    return ""


def unfamiliar(agent: Agent, config: Config) -> list[str]:
    """Return a sentence for each way in which a run is not what an agent was trained for."""
    found = []
    if agent.scenarios and _essence(config.scenario) not in map(_essence, agent.scenarios):
        trained = ", ".join(repr(other.name) for other in agent.scenarios)
        found.append(
            f"{agent.name} was trained on {trained}, not on this scenario"
            + _how_it_differs(config.scenario, agent.scenarios)
        )
    if agent.preference and not np.allclose(agent.preference, config.preference, 0, 1e-5):
        found.append(f"{agent.name} was trained only for the preference {agent.preference}")
    if _trained_objective(agent) not in (None, config.objective):
        found.append(
            f"{agent.name} was trained for the objective {agent.objective!r}, not this one"
        )
    return found


class FixedAction(Agent):
    """It takes one action throughout."""

    def __init__(
        self, name: str, env_id: str, action: Array, scheduler: str | Scheduler | None = None
    ) -> None:
        self.name, self.env_id, self.action = name, env_id, action
        if scheduler is not None:
            self.scheduler = scheduler

    def act(self, observation: Any) -> Array:
        return self.action


class Runs(Agent):
    """Several training runs of one method, which `evaluate` reports as one agent."""

    def __init__(self, runs: Sequence[Agent], name: str) -> None:
        self.runs, self.name, self.env_id = list(runs), name, runs[0].env_id

    def act(self, observation: Any) -> Array:
        raise InputError(f"{self.name} has {len(self.runs)} training runs: take one of its `runs`")


def runs_of(agent: Agent) -> list[Agent]:
    return agent.runs if isinstance(agent, Runs) else [agent]


class Policy(Agent):
    """This is any function from an observation of `env_id` to an action.

    An SB3 model needs none: `evaluate` takes it as it is, with its normalisation and wrappers.
    """

    def __init__(
        self, function: Callable[[Any], Array], env_id: str = WEIGHTS_ID, name: str = "policy"
    ) -> None:
        self.function, self.env_id, self.name = function, env_id, name

    def act(self, observation: Any) -> Array:
        return self.function(observation)
