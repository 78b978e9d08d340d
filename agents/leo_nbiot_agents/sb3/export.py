"""Turn an SB3 policy into plain arrays, and prove that they act as it does."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from leo_nbiot_agents import env_maker
from leo_nbiot_agents.agent import PRIORITY_ID, Agent
from leo_nbiot_agents.env_maker import ENV_CLASSES, Env, Registration, core_of, wrappers_of
from leo_nbiot_agents.policies.network import NetworkAgent, choices_of
from leo_nbiot_agents.policies.scorers import ScorerAgent
from leo_nbiot_agents.policies.trained_agent import StoredAgent
from leo_nbiot_agents.sb3 import model_env
from leo_nbiot_agents.sb3.layers import OTHERWISE, Layers, Standardise, actor_of
from leo_nbiot_agents.sb3.model_agent import ModelAgent
from leo_nbiot_agents.sb3.model_env import EnvSource, FrameStack, NormaliserSource
from leo_nbiot_agents.sb3.scorer_policy import ScorerPolicy
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Reward
from leo_nbiot_env.envs.config import COMMON_ARGUMENTS, Config
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler

_UNSEEN_BY_POLICY = ("TimeLimit", "NormalizeReward", "LinearReward", "FlattenObservation")
_CHECKED_STEPS = 200
_TOLERANCE = 1e-3  # of actions from -1 to 1; float32's rounding stays far below


class _Inputs:
    """This is what happens to observations before the policy: one normalisation and one frame
    stack.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.frames = 1

    def normalise(self, mean: Array, scale: Array, clip: float = 1e9) -> None:
        if "mean" in self.arrays:
            raise InputError(f"two normalisations in a row cannot be exported. {OTHERWISE}")
        self.arrays |= {"mean": np.ravel(mean), "scale": np.ravel(scale), "clip": clip}

    def stack(self, frames: int, padding: Any) -> None:
        """`padding` stands for the frames before the first; None repeats the first."""
        if self.frames > 1:
            raise InputError(f"two frame stacks in a row cannot be exported. {OTHERWISE}")
        self.frames, arrays = frames, self.arrays
        if padding is not None:  # as it would have been before the normalisation
            arrays["padding"] = np.ravel(padding) / arrays.get("scale", 1) + arrays.get("mean", 0)
        arrays |= {key: np.tile(arrays[key], frames) for key in ("mean", "scale") if key in arrays}

    def add(self, stage: Any) -> None:
        if isinstance(stage, FrameStack):
            self.stack(stage.frames, np.zeros(spaces.flatdim(stage.space)))
        elif type(stage) is wrappers.FrameStackObservation:
            repeats = stage.padding_type == "reset"
            self.stack(stage.stack_size, None if repeats else stage.padding_value)
        elif type(stage) is wrappers.NormalizeObservation or getattr(stage, "norm_obs", False):
            scale = 1 / np.sqrt(stage.obs_rms.var + stage.epsilon)
            self.normalise(stage.obs_rms.mean, scale, getattr(stage, "clip_obs", 1e9))
        elif type(stage) is wrappers.RescaleObservation:
            old: Any = stage.env.observation_space
            new: Any = stage.observation_space
            scale = (new.high - new.low) / (old.high - old.low)
            self.normalise(old.low - new.low / scale, scale)


def _is_foldable(wrapper: Env) -> bool:
    """Whether plain arrays can do a wrapper's work, or it does nothing that the policy meets."""
    kind: Any = type(wrapper)
    if kind.step is gym.RewardWrapper.step and kind.reset is gym.Wrapper.reset:
        return True
    names = ("RescaleAction", "RescaleObservation", "NormalizeObservation", "FrameStackObservation")
    known = kind.__name__ in (*names, *_UNSEEN_BY_POLICY, *env_maker.WATCHERS)
    return known and env_maker.is_from_library(wrapper)


def _about(
    env_id: str, scenarios: Sequence[Scenario], preference: Sequence[float] | None, scheduler: str
) -> dict[str, Any]:
    return {
        "env_id": env_id,
        "scheduler": scheduler,
        "scenarios": [one.with_absolute_paths().model_dump(mode="json") for one in scenarios],
        "preference": None if preference is None else proportions("preference", preference),
    }


def _fit_into_the_box(model: BaseAlgorithm, env_id: str, layers: Layers) -> dict[str, Array]:
    """Return the limits of a user's actions."""
    box: Any = model.action_space
    middle, half = (box.high + box.low) / 2, (box.high - box.low) / 2
    if not middle.any() and (half == 1).all():
        return {}
    if env_id in ENV_CLASSES:
        if not model.policy.squash_output:
            layers.rescale(1 / half, -middle / half)
        return {}
    if model.policy.squash_output:
        layers.rescale(half, middle)
    return {"low": box.low, "high": box.high}


def to_network(
    model: BaseAlgorithm,
    env_id: str,
    scenarios: Sequence[Scenario],
    preference: Sequence[float] | None,
    scheduler: str,
    stages: Sequence[Any] | None = None,
    **notes: Any,
) -> NetworkAgent:
    """Return the model behind `stages`, as an agent of `env_id`.

    On one of our ids its actions are moved to -1 to 1. On a user's they stay as they are.
    """
    (extractor, modules), inputs = actor_of(model), _Inputs()
    for stage in [stages] if isinstance(stages, VecNormalize) else stages or ():
        inputs.add(stage)
    layers = Layers(spaces.flatdim(model.observation_space))
    if isinstance(extractor, Standardise):
        mean, scale = (values.cpu().numpy() for values in extractor.buffers())
        if "mean" in inputs.arrays:
            layers.rescale(scale, -mean * scale)
        else:
            inputs.normalise(mean, scale)
    for module in modules:
        layers.module(module)
    arrays = {"mean": np.zeros(1), "scale": np.ones(1), "clip": 1e9, **inputs.arrays}
    if choices := choices_of(model.action_space):
        notes |= {"choices": choices, "is_scalar": not model.action_space.shape}
    else:
        arrays |= _fit_into_the_box(model, env_id, layers)
    about = _about(env_id, scenarios, preference, scheduler)
    about |= {"activations": layers.activations, "frames": inputs.frames}
    return NetworkAgent(arrays | layers.arrays, about | notes)


def _target(env: Env) -> tuple[str, list[Any]]:
    """Return the id to export for, and the wrappers whose work the arrays must do themselves."""
    core, chain = core_of(env), list(wrappers_of(env))
    own_id = (env_maker.built_in_id(core) or "").replace("/MO", "/")
    foreign = [type(wrapper).__name__ for wrapper in chain if not _is_foldable(wrapper)]
    if own_id in (*ENV_CLASSES, PRIORITY_ID) and not foreign:
        return own_id, chain
    if core.spec and not Registration.of(core.spec.id).is_ours:
        made = [w for w in wrappers_of(Registration.of(core.spec.id).make()) if not _is_foldable(w)]
        if [type(wrapper).__name__ for wrapper in made] == foreign:
            return core.spec.id, []
    cause = f"the wrapper {foreign[0]}" if foreign else f"a policy of {type(core).__name__}"
    raise InputError(
        f"{cause} cannot be exported, unless it is part of an id that you register. {OTHERWISE}"
    )


def _arguments(agent: ModelAgent, target: str) -> dict[str, Any]:
    """Return those of the model's env that neither its id nor the rest of the file gives."""
    given, registered = agent.env_spec.kwargs if agent.env_spec else {}, gym.spec(target).kwargs
    others = {
        name: one
        for name, one in given.items()
        if name not in COMMON_ARGUMENTS and not isinstance(one, Reward)
    }
    arguments = {
        name: one for name, one in others.items() if repr(one) != repr(registered.get(name))
    }
    for name, value in arguments.items():
        if not isinstance(value, str | int | float | None):
            raise InputError(
                f"the env's argument {name} cannot be exported, as it is no number or text: "
                f"register an id that has it. {OTHERWISE}"
            )
    return arguments


def _actions_taken(agent: Agent, config: Config, script: Sequence[Array]) -> list[Array]:
    """Return the actions that reach the simulator. With a script, that is what it steps by."""
    env = agent.wrap_env(Registration.of(agent.env_spec or agent.env_id).make(config))
    core, taken = core_of(env), []

    def tapped(action: Any, step: Any = core.step) -> Any:
        taken.append(action if choices_of(core.action_space) else np.clip(action, -1, 1))
        return step(script[len(taken) - 1] if len(taken) <= len(script) else action)

    core.step = tapped  # type: ignore[method-assign]
    observation, over = env.reset(seed=0)[0], False
    agent.reset(0)
    while not over and len(taken) < (len(script) or _CHECKED_STEPS):
        observation, _, terminated, truncated, _ = env.step(agent.act(observation))
        over = terminated or truncated
    return taken


def _check(network: StoredAgent, original: ModelAgent, config: Config) -> None:
    expected = _actions_taken(original, config, ())
    taken = _actions_taken(network, config, expected)
    error = max(float(np.abs(a - b).max()) for a, b in zip(taken, expected, strict=False))
    if not error <= _TOLERANCE:
        raise InputError(
            f"the export's actions differ from those of model.predict by up to {error:.2g}: the "
            f"policy or a wrapper does something that its layers do not show. {OTHERWISE}"
        )


def _agreed(name: str, given: Any, read: Any) -> Any:
    if given is not None and read is not None and given != read:
        note(f"the model's env has another {name} than the one given")
    return read if given is None else given


def export_policy(
    model: BaseAlgorithm | ModelAgent,
    path: str | Path,
    env_id: str | None = None,
    scenario: ScenarioSource | None = None,
    *,
    preference: Sequence[float] | None = None,
    scheduler: str | None = None,
    normaliser: NormaliserSource | None = None,
    env: EnvSource | None = None,
) -> Path:
    """Save a feed-forward model's deterministic policy as an `.npz` that runs without torch.

    The id, scenario, preference, scheduler, normalisation, frame stack and rescaling are read from
    the model's env. For a model without one, give `env` and `normaliser` as to `ModelAgent`, or
    name the settings. What `load_model` returns has those already.

    The file is written only if it acts as `model.predict` does.
    """
    model, found = model.source if isinstance(model, ModelAgent) else (model, None)
    if not isinstance(model.policy, ScorerPolicy):
        actor_of(model)  # what can never be exported is refused first
    if found is None or env is not None or normaliser is not None:
        found = model_env.read(model, env, normaliser, env_id)
    original = ModelAgent.within(model, found)
    target, chain = _target(found.env)
    own_ids = (target, original.env_id, getattr(core_of(found.env).spec, "id", None))
    if env_id is not None and env_maker.find_spec(env_id).id not in own_ids:
        raise InputError(f"the model's observations and actions are not those of {env_id}")
    if any(isinstance(one, wrappers.TimeLimit) for one in chain):
        note("the export has no max_episode_steps, and plays whole episodes")
    scenarios = original.scenarios
    if scenario is not None:
        given = core_of(found.env).adapted(load_scenario(scenario))
        known = given in scenarios or not scenarios
        scenarios = (_agreed("scenario", given, None if known else scenarios[0]),)
    if not found.cores and scheduler is None and scenario is None:
        note("the model has no env, so the export records no scenario, and its id's own scheduler")
    packer = _agreed("scheduler", scheduler, original.scheduler if found.cores else None)
    packer = packer or core_of(found.env).scheduler or "approximate"
    if not isinstance(packer, str):
        raise InputError(
            "plain arrays cannot hold your own scheduler: name a built-in one as `scheduler=`, "
            "and pass yours to evaluate"
        )
    find_scheduler(packer)
    if preference is not None:
        preference = proportions("preference", preference)
    preference = _agreed("preference", preference, found.preference if found.cores else None)
    settings = (target, scenarios, preference or found.preference, packer)
    network: StoredAgent
    if isinstance(model.policy, ScorerPolicy):
        about = _about(*settings) | {"shortlist": getattr(core_of(found.env), "shortlist", None)}
        network = ScorerAgent(model.policy.as_scorer()._asdict(), about)
    else:
        network = to_network(
            model, *settings, [*chain, *found.stages], arguments=_arguments(original, target)
        )
    config = core_of(found.env).next_config.with_settings(preference=network.preference)
    network.about |= config.function_names() | {"objective": config.objective}
    _check(network, original, config)
    return network.save(path)
