"""An agent in its env, held to the settings and the seed that were asked for."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from leo_nbiot_agents.agent import Agent
from leo_nbiot_agents.env_maker import Env, Registration, core_of
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Config
from leo_nbiot_env.schedulers import Scheduler


class Player(NamedTuple):
    """This is an agent with what its env id stands for, so that it can play in any process."""

    agent: Agent
    registration: Registration

    @classmethod
    def of(cls, agent: Agent, config: Config | None = None) -> "Player":
        """Return the agent in its quickest form, and in that which suits any settings that are
        given.
        """
        agent = (agent.suited_to(config) if config else agent).fastest()
        return cls(agent, Registration.of(agent.env_spec or agent.env_id))

    @property
    def scheduler(self) -> str | Scheduler | None:
        """Return the agent's own. It is None if it names none, and so takes that of its id."""
        owners = (self.agent, *(kind for kind in type(self.agent).__mro__ if kind is not Agent))
        named = any("scheduler" in getattr(owner, "__dict__", ()) for owner in owners)
        return self.agent.scheduler if named else None

    def env(self, config: Config) -> Env:
        """Return a new env with these settings, in the agent's wrappers."""
        env = self.agent.wrap_env(self.registration.make(config, self.scheduler))
        _refuse(self.agent, config.differences(core_of(env).next_config), "when it is wrapped")
        return env


def _refuse(agent: Agent, changed: list[str], when: str) -> None:
    if changed:
        raise InputError(
            f"the env of {agent.name or 'the agent'} changes its "
            f"{' and '.join(dict.fromkeys(changed))} {when}, so it would not meet the world that "
            "is reported"
        )


def check_episode(agent: Agent, env: Env, config: Config, seed: int, when: str) -> None:
    """Refuse an episode that started with anything else, and an env that is set to run anything
    else next."""
    core = core_of(env)
    changed = config.differences(core.episode_config) + config.differences(core.next_config)
    _refuse(agent, changed + ["seed"] * (core.episode_seed != seed), when)


def rewards_of(agent: Agent, env: Env, config: Config, seed: int) -> Iterator[Any]:
    """Play an episode through all of an env's wrappers, and yield each step's reward."""
    observation, over = env.reset(seed=seed)[0], False
    check_episode(agent, env, config, seed, "at reset")
    core = core_of(env)
    started = core.episode_number
    agent.reset(seed)
    while not over:
        observation, reward, terminated, truncated, _ = env.step(agent.act(observation))
        if core.episode_number != started:
            raise InputError(f"a wrapper of {agent.name} resets the env within an episode")
        over = terminated or truncated
        yield reward
    check_episode(agent, env, config, seed, "during an episode")
