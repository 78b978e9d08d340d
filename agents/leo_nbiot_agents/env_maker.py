"""Make the env of any registered id, ours or a user's, for a run's settings."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
from gymnasium.envs.registration import (
    EnvSpec,
    find_highest_version,
    load_env_creator,
    parse_env_id,
)

from leo_nbiot_env import ENV_IDS, InputError
from leo_nbiot_env.envs import MissionV2Env, Reward
from leo_nbiot_env.envs.config import SHORTCUTS, Config
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.rewards import PlainReward, VectorReward
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.envs.rewards.over_constant import OverConstant
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.importing import import_users
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers import Scheduler

Env: TypeAlias = gym.Env[Any, Any]
# These watch an env, and change nothing that it takes or gives.
WATCHERS = {
    "FinalMeasures",
    "MORecordEpisodeStatistics",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
}
SHOWING = ("final_measures", "render_mode")  # arguments that only add to what an env shows
_LIBRARIES = ("gymnasium", "mo_gymnasium", "stable_baselines3", "leo_nbiot_env")


def find_spec(env_id: str) -> EnvSpec:
    """Return the registration of an id, which may be written `module:id` or lack its version."""
    module, _, name = str(env_id).rpartition(":")
    if module:
        import_users(module)
    if name not in gym.registry and "-v" not in name and name.strip():
        name += f"-v{find_highest_version(*parse_env_id(name.replace(' ', '_'))[:2])}"
    if name not in gym.registry:
        raise InputError(
            f"{unknown('env id', env_id, ENV_IDS)} For an id of your own, first import the module "
            "that registers it: on the command line, with --import"
        )
    return gym.registry[name]


def spec_with(env_id: str, arguments: Mapping[str, Any]) -> EnvSpec:
    spec = find_spec(env_id)
    return dataclasses.replace(spec, kwargs={**spec.kwargs, **arguments})


def _class_of(env_id: str) -> Any:
    return load_env_creator(str(gym.registry[env_id].entry_point))


# Our ids that a network can play as they are: a vector in, a vector out, and one reward.
ENV_CLASSES: dict[str, type[PhaseEnv]] = {
    env_id: kind
    for env_id, kind in zip(ENV_IDS, map(_class_of, ENV_IDS), strict=True)
    if kind.parts.is_flat and not kind.parts.reward.is_vector
}


def built_in_id(core: PhaseEnv) -> str | None:
    """Return the id of an env's class, unless that is a user's."""
    return next((name for name in ENV_IDS if _class_of(name) is type(core)), None)


def core_of(env: Env) -> PhaseEnv:
    if not isinstance(env.unwrapped, PhaseEnv):
        raise InputError(f"{env} is not built on a LeoNbIot env")
    return env.unwrapped


def wrappers_of(env: Env) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    """Yield every wrapper, from the inside out."""
    if isinstance(env, gym.Wrapper):
        yield from wrappers_of(env.env)
        yield env


def is_from_library(thing: object) -> bool:
    return type(thing).__module__.partition(".")[0] in _LIBRARIES


def only_watches(wrapper: object) -> bool:
    return type(wrapper).__name__ in WATCHERS and is_from_library(wrapper)


def is_bare(env: Env) -> bool:
    """Whether an env is one of ours, with nothing around it that changes it."""
    return built_in_id(core_of(env)) is not None and all(map(only_watches, wrappers_of(env)))


def can_batch(env: Env) -> bool:
    """Tell whether the native vector envs give all that this env does."""
    kind = type(core_of(env))
    is_plain = (kind.step, kind.reset) == (PhaseEnv.step, PhaseEnv.reset)
    return is_plain and core_of(env).parts.is_flat and all(map(only_watches, wrappers_of(env)))


def is_users_reward(part: Reward) -> bool:
    return not isinstance(part, Lead | OverConstant) and type(part) not in (
        PlainReward,
        VectorReward,
    )


def detached(part: Reward) -> Reward:
    """Copy a part without the env that it belongs to."""
    part = copy.copy(part)
    for name in ("env", "simulator"):
        vars(part).pop(name, None)
    return part


def choose_reward(env: Env, reward: str) -> None:
    """Where an env has a choice of rewards, and no wrapper may be reading the one that it has."""
    core = core_of(env)
    if is_bare(env) and isinstance(core.reward, str) and core.reward != reward:
        core.reward = reward if isinstance(core, MissionV2Env) else "plain"


class Registration(NamedTuple):
    """This is what an id stands for, in a form that also works in a process that never registered
    it.
    """

    id: str
    creator: Callable[..., Env]
    arguments: dict[str, Any]
    max_episode_steps: int | None
    wrappers: tuple[tuple[Callable[..., Env], dict[str, Any]], ...]

    @classmethod
    def of(cls, source: str | EnvSpec) -> "Registration":
        spec = source if isinstance(source, EnvSpec) else find_spec(source)
        creator: Any = spec.entry_point
        for wrapper in spec.additional_wrappers:
            if wrapper.kwargs is None:
                raise InputError(f"{spec.id} does not record the arguments of {wrapper.name}")
        wrappers = tuple(
            (load_env_creator(wrapper.entry_point), wrapper.kwargs or {})
            for wrapper in spec.additional_wrappers
        )
        creator = creator if callable(creator) else load_env_creator(creator)
        return cls(spec.id, creator, spec.kwargs, spec.max_episode_steps, wrappers)  # type: ignore[arg-type]

    @property
    def is_ours(self) -> bool:
        """Whether it is one of our ids, with no argument that bears on the world."""
        if self.id not in ENV_IDS:
            return False
        return self.arguments.keys() <= {*_class_of(self.id).own_defaults, *SHOWING}

    def with_arguments(self, **arguments: Any) -> "Registration":
        """None changes nothing."""
        given = {name: value for name, value in arguments.items() if value is not None}
        return self._replace(arguments=self.arguments | given)

    @property
    def shortcuts(self) -> dict[str, Any]:
        return {name: value for name, value in self.arguments.items() if name in SHORTCUTS}

    def _build(self, **arguments: Any) -> Env:
        spec = EnvSpec(self.id, self.creator, kwargs=self.arguments, disable_env_checker=True)
        spec = dataclasses.replace(spec, max_episode_steps=self.max_episode_steps)
        try:
            env = gym.make(spec, **arguments)
        except TypeError as error:
            if not any(f"argument {name!r}" in str(error) for name in arguments):
                raise
            raise InputError(
                f"{self.id} cannot be given another {' and '.join(arguments)}: let its entry "
                "point pass its keyword arguments on to the env"
            ) from None
        made = len(env.spec.additional_wrappers) if env.spec else 0  # by the entry point itself
        for wrapper, its_arguments in self.wrappers[made:]:
            env = wrapper(env=env, **its_arguments)
        return env

    def make(self, config: Config | None = None, scheduler: str | Scheduler | None = None) -> Env:
        """Return the env with its wrappers. What is not given stays as it was registered."""
        wanted = config._asdict() if config else {}
        if scheduler is not None:
            wanted["scheduler"] = scheduler
        if self.is_ours:
            if not _class_of(self.id).parts.action.uses_scheduler:
                wanted.pop("scheduler", None)
            return self._build(**wanted).unwrapped
        env = self._build()
        if config:
            wanted["scenario"] = core_of(env).adapted(config.scenario)
        if others := _unmet(core_of(env), wanted):
            cleared = dict.fromkeys(self.shortcuts if "scenario" in others else ())
            env = self._build(**others, **cleared)
        if unmet := _unmet(core_of(env), wanted):
            raise InputError(f"{self.id} ignores the {' and '.join(unmet)} that it is given")
        if any(isinstance(one, gym.wrappers.NormalizeObservation) for one in wrappers_of(env)):
            note(
                f"the NormalizeObservation of {self.id} starts afresh in each new env, without "
                "the statistics of any training"
            )
        return env


def _unmet(core: PhaseEnv, wanted: dict[str, Any]) -> dict[str, Any]:
    """Return the wanted settings that the env has, but with another value."""
    found = core.next_config._asdict()
    if core.scheduler:
        found["scheduler"] = core.scheduler
    return {name: value for name, value in wanted.items() if found.get(name, value) != value}
