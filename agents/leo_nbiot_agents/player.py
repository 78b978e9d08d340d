"""An agent in its env, held to the settings and the seed that were asked for."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from leo_nbiot_agents.agent import Agent
from leo_nbiot_agents.env_maker import Env, Registration, core_of
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Flight
from leo_nbiot_env.schedulers import Scheduler


class Player(NamedTuple):
    """An agent with what its env id stands for, so that it can play in any process."""

    agent: Agent
    registration: Registration

    @classmethod
    def of(cls, agent: Agent, flight: Flight | None = None) -> "Player":
        """The agent in its quickest form, and in that which suits any settings that are given."""
        agent = (agent.suited_to(flight) if flight else agent).fastest()
        return cls(agent, Registration.of(agent.env_spec or agent.env_id))

    @property
    def scheduler(self) -> str | Scheduler | None:
        """The agent's own. None if it names none, and so takes that of its id."""
        owners = (self.agent, *(kind for kind in type(self.agent).__mro__ if kind is not Agent))
        named = any("scheduler" in getattr(owner, "__dict__", ()) for owner in owners)
        return self.agent.scheduler if named else None

    def env(self, flight: Flight) -> Env:
        """A new env with these settings, in the agent's wrappers."""
        env = self.agent.wrap_env(self.registration.make(flight, self.scheduler))
        _refuse(self.agent, flight.differences(core_of(env).flight), "when it is wrapped")
        return env


def _refuse(agent: Agent, changed: list[str], when: str) -> None:
    if changed:
        raise InputError(
            f"the env of {agent.name or 'the agent'} changes its "
            f"{' and '.join(dict.fromkeys(changed))} {when}, so it would not meet the world that "
            "is reported"
        )


def check_flown(agent: Agent, env: Env, flight: Flight, seed: int, when: str) -> None:
    """Refuse an episode that started with anything else, and an env that is set to run anything
    else next."""
    core = core_of(env)
    changed = flight.differences(core.flown.flight) + flight.differences(core.flight)
    _refuse(agent, changed + ["seed"] * (core.flown.seed != seed), when)


def rewards_of(agent: Agent, env: Env, flight: Flight, seed: int) -> Iterator[Any]:
    """Play an episode through all of an env's wrappers, and yield each step's reward."""
    observation, over = env.reset(seed=seed)[0], False
    check_flown(agent, env, flight, seed, "at reset")
    core = core_of(env)
    started = core.flown
    agent.reset(seed)
    while not over:
        observation, reward, terminated, truncated, _ = env.step(agent.act(observation))
        if core.flown is not started:
            raise InputError(f"a wrapper of {agent.name} resets the env within an episode")
        over = terminated or truncated
        yield reward
    check_flown(agent, env, flight, seed, "during an episode")
