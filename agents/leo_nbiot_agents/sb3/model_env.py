"""What stands between an SB3 model and the simulator, read from the model and its env."""

import copy
import inspect
import os
import pickle
from typing import Any, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

from leo_nbiot_agents import env_maker
from leo_nbiot_agents.env_maker import (
    ENV_CLASSES,
    Env,
    Registration,
    core_of,
    only_watches,
    wrappers_of,
)
from leo_nbiot_agents.policies.network import choices_of
from leo_nbiot_agents.sb3.vec_env import NativeVecEnv
from leo_nbiot_env import InputError
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.files import read_bytes
from leo_nbiot_env.notes import note

EnvSource: TypeAlias = Env | VecEnv | str
NormaliserSource: TypeAlias = VecNormalize | str | os.PathLike[str]
_VECTOR_WATCHERS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
_WORLD_NAMES = {"unwrapped", "get_wrapper_attr", "spec"}


class FrameStack(NamedTuple):
    """These are the settings of a VecFrameStack."""

    frames: int
    space: Any
    order: str | None


class Surroundings(NamedTuple):
    env: Env  # one of the model's envs, with its wrappers
    cores: list[PhaseEnv]  # of all its envs; empty if `env` is only a stand-in made from an id
    stages: list[VecNormalize | FrameStack]  # on the observations of `env`, in order
    preference: tuple[float, ...] | None  # if there is just one, and it is known


def _subprocess_envs(envs: vec_env.SubprocVecEnv) -> list[Env]:
    chain = envs.env_method("__str__", indices=0)[0].split("<")[1:]
    names = [name.rstrip(">").split()[0] for name in chain]
    names = names[: next((n for n, name in enumerate(names) if name.endswith("Env")), None)]
    if hidden := [name for name in names if name not in env_maker.WATCHERS]:
        raise InputError(
            f"the wrappers {', '.join(hidden)} are in other processes: pass one env that is made "
            "in the same way as `env=`"
        )
    return list(envs.get_attr("unwrapped"))


def _single_envs(envs: VecEnv) -> list[Env]:
    envs = envs.unwrapped
    if isinstance(envs, NativeVecEnv):
        return list(envs.batch.envs)
    if isinstance(envs, vec_env.DummyVecEnv):
        return list(envs.envs)
    if isinstance(envs, vec_env.SubprocVecEnv):
        if envs.closed:
            raise InputError("the model's envs are closed: pass one made in the same way as `env=`")
        return _subprocess_envs(envs)
    raise InputError(f"cannot look into a {type(envs).__name__}: pass one of its envs as `env=`")


def _stages_of(envs: VecEnv | None) -> list[VecNormalize | FrameStack]:
    if not isinstance(envs, vec_env.VecEnvWrapper):
        return []
    stages = _stages_of(envs.venv)
    if type(envs) is VecNormalize:
        return [*stages, envs]
    if type(envs) is VecFrameStack:
        first = getattr(envs.stacked_obs, "channels_first", None)
        order = None if first is None else "first" if first else "last"
        return [*stages, FrameStack(envs.stacked_obs.n_stack, envs.venv.observation_space, order)]
    if type(envs) in _VECTOR_WATCHERS:
        return stages
    raise InputError(
        f"cannot tell what the VecEnv wrapper {type(envs).__name__} does: write it as a "
        "Gymnasium wrapper, or do its work in an Agent's act"
    )


def _load_normaliser(source: NormaliserSource) -> VecNormalize:
    if isinstance(source, VecNormalize):
        return source
    try:
        found = pickle.loads(read_bytes(source, 256))
    except (pickle.UnpicklingError, EOFError, ImportError, AttributeError, IndexError) as error:
        raise InputError(f"{source}: is not a saved VecNormalize ({error!r})") from None
    if not isinstance(found, VecNormalize):
        raise InputError(f"{source}: is not a saved VecNormalize")
    return found


def _with_normaliser(
    stages: list[VecNormalize | FrameStack], normaliser: VecNormalize
) -> list[VecNormalize | FrameStack]:
    """Return the normaliser in place of any other, before the frame stack if it has that shape."""
    stacks: list[Any] = [stage for stage in stages if isinstance(stage, FrameStack)]
    inside = stacks and stacks[0].space.shape == normaliser.observation_space.shape
    return [normaliser, *stacks] if inside else [*stacks, normaliser]


def _last_preference(observations: Any) -> tuple[float, ...] | None:
    """Return the preference in a model's last observations, if those are as the env gave them."""
    if not isinstance(observations, np.ndarray) or observations.ndim != 2:
        return None
    leanings = observations[:, :3].astype(float)
    if not np.allclose(leanings.sum(axis=1), 1, atol=1e-5) or np.ptp(leanings, axis=0).any():
        return None
    return tuple((leanings[0].round(6) / leanings[0].round(6).sum()).tolist())


def _look_raw(observations: Any, core: PhaseEnv) -> bool:
    summary = observations.get("summary") if isinstance(observations, dict) else observations
    if summary is None or summary.ndim != 2 or not core.features[0].startswith("prefer_"):
        return False
    low, high = core.parts.observation.bounds
    in_range = summary.min() >= low and summary.max() <= high
    return bool(in_range and np.allclose(summary[:, :3].sum(axis=1), 1, atol=1e-5))


def _check_normalisation(model: BaseAlgorithm, env: Env, stages: list[Any]) -> None:
    """A saved model keeps its last observations, before and after any VecNormalize."""
    normalisers = [stage for stage in stages if isinstance(stage, VecNormalize)]
    for normaliser in normalisers:
        moments: Any = getattr(normaliser, "obs_rms", None) if normaliser.norm_obs else None
        counts = [
            one.count
            for one in (moments.values() if isinstance(moments, dict) else [moments])
            if one
        ]
        if counts and max(counts) < model.num_timesteps / 100 > 1:
            raise InputError(
                "the model's VecNormalize is new, and lacks the statistics of its training: "
                "pass the saved one as `normaliser=`"
            )
    if normalisers or not model.num_timesteps:
        return
    last, original = model._last_obs, model._last_original_obs
    if last is not None and _look_raw(last, core_of(env)):
        return
    bare = env_maker.is_bare(env) and not stages
    if (last is not None and bare) or (
        original is not None and not isinstance(model, OffPolicyAlgorithm)
    ):
        raise InputError(
            "the model was trained on normalised or otherwise changed observations, and its file "
            "does not hold what changed them: pass its VecNormalize as `normaliser=`, or its "
            "wrapped env as `env=`"
        )
    if isinstance(model, OffPolicyAlgorithm) and (last is None or model.get_env() is None):
        note(
            "cannot tell whether the model was trained with a VecNormalize: if so, pass it as "
            "`normaliser=`"
        )


def _id_by_shapes(model: BaseAlgorithm) -> str:
    acted = model.action_space.shape or (1,), tuple(choices_of(model.action_space))
    for env_id, kind in ENV_CLASSES.items():
        if acted == ((kind.action_size,), kind.choices):
            return env_id
    raise InputError("the model has no env, and its actions are those of no id: pass `env=`")


def _check_spaces(model: BaseAlgorithm, env: Env, stages: list[Any]) -> None:
    name = env.spec.id if env.spec else str(env)
    frames = int(np.prod([stage.frames for stage in stages if isinstance(stage, FrameStack)]))
    sizes = spaces.flatdim(model.observation_space), frames * spaces.flatdim(env.observation_space)
    if sizes[0] != sizes[1] or model.action_space.shape != env.action_space.shape:
        raise InputError(
            f"the model's observations and actions are not those of {name}: it takes {sizes[0]} "
            f"numbers, not {sizes[1]}, or acts otherwise. If its env had wrappers or arguments, "
            "such as `observation`, pass that env as `env=`"
        )
    if model.action_space != env.action_space:
        raise InputError(
            f"the model's actions are {model.action_space}, and those of {name} are "
            f"{env.action_space}: pass the env that rescales them as `env=`"
        )


def read(
    model: BaseAlgorithm,
    env: EnvSource | None = None,
    normaliser: NormaliserSource | None = None,
    env_id: str | None = None,
) -> Surroundings:
    """Find a model's surroundings, or say what is missing. `env_id` serves if there is no env."""
    vector = env if isinstance(env, VecEnv) else model.get_env()
    stages, singles = _stages_of(vector), [env] if isinstance(env, gym.Env) else []
    if vector is not None and (env is None or env is vector):
        singles = _single_envs(vector)
    if normaliser is not None:
        stages = _with_normaliser(stages, _load_normaliser(normaliser))
    if len({tuple(type(one) for one in wrappers_of(single)) for single in singles}) > 1:
        raise InputError("the model's envs have different wrappers: pass one of them as `env=`")
    cores = [core_of(single) for single in singles]
    preference: tuple[float, ...] | None
    if singles:
        preferences = {core.preference for core in cores}
        one, preference = singles[0], preferences.pop() if len(preferences) == 1 else None
    else:
        name = env if isinstance(env, str) else env_id or _id_by_shapes(model)
        one = Registration.of(name).make()
        seen = model._last_obs if model._last_original_obs is None else model._last_original_obs
        preference = _last_preference(seen)
    _check_spaces(model, one, stages)
    _check_normalisation(model, one, stages)
    return Surroundings(one, cores, stages, preference)


def _check_copyable(wrapper: Env) -> None:
    for function in filter(inspect.isfunction, vars(wrapper).values()):
        found = inspect.getclosurevars(function)
        if any(
            isinstance(one, gym.Env) for one in (*found.nonlocals.values(), *found.globals.values())
        ):
            raise InputError(
                f"a function in {type(wrapper).__name__} reads the env that it was made for, so "
                "it cannot move to another: register an id that builds it, and pass that as `env=`"
            )


def _reads_world(wrapper: Env) -> bool:
    """Whether a user's constructor may have kept something of the scenario."""
    constructors = (vars(kind).get("__init__") for kind in type(wrapper).__mro__)
    return any(
        _WORLD_NAMES & set(one.__code__.co_names)
        for one in constructors
        if inspect.isfunction(one) and not one.__module__.startswith("gymnasium")
    )


def _rebuilt(wrapper: Env, inner: Env) -> Env:
    kind: Any = type(wrapper)
    arguments = dict(getattr(wrapper, "_saved_kwargs", {}))
    names = list(inspect.signature(kind).parameters)[1:]
    if names and not arguments:
        raise InputError(
            f"{kind.__name__} reads its env when it is made, and does not record its arguments, "
            "so it cannot move to another scenario or preference: register an id that builds it, "
            "and pass that as `env=`"
        )
    return kind(inner, **(arguments if names else {}))


def rewrap(env: Env, core: PhaseEnv) -> Env:
    """Return copies of an env's wrappers around another core, with their statistics frozen."""
    old = core_of(env)
    moved = bool(
        {"scenario", "preference", "objective"} & {*old.next_config.differences(core.next_config)}
    )
    copies: dict[int, Any] = {id(old): core}
    outer: Env = core
    for wrapper in wrappers_of(env):
        if only_watches(wrapper):
            pass
        elif moved and _reads_world(wrapper):
            outer = _rebuilt(wrapper, outer)
        else:
            _check_copyable(wrapper)
            outer = copy.deepcopy(wrapper, copies)
            if isinstance(outer, gym.wrappers.NormalizeObservation):
                outer.update_running_mean = False
        copies[id(wrapper)] = outer
    return outer
