"""The tuned settings of PPO and SAC, and the models built from them."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from leo_nbiot_agents.agent import MISSION_V2_ID, SCORING_ID
from leo_nbiot_agents.env_maker import ENV_CLASSES, Env
from leo_nbiot_agents.policies.inputs import IGNORED, LEAST_SPREAD
from leo_nbiot_agents.policies.network import choices_of
from leo_nbiot_agents.policies.scorers import shows_candidates
from leo_nbiot_agents.sb3.layers import ACTIVATION_MODULES, Standardise, actor_of
from leo_nbiot_agents.sb3.recipes import _falling_rate
from leo_nbiot_agents.sb3.scorer_policy import ScorerPolicy
from leo_nbiot_agents.training.plan import Plan, first_action
from leo_nbiot_env import InputError
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.notes import collected_notes, without_library_warnings

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC}
DEFAULT_STEPS = {"ppo": 1_500_000, "sac": 400_000}
_PPO_STEPS = {SCORING_ID: 3_000_000, MISSION_V2_ID: 400_000}
_SCORER_STEPS = 250_000
_PROBE_STEPS = 400
# Arguments of SB3's that training sets itself.
_TAKEN = (
    *("policy", "env", "seed", "device", "tensorboard_log", "_init_setup_model", "policy_kwargs"),
    *("observation_space", "action_space", "lr_schedule"),
    *("features_extractor_class", "features_extractor_kwargs"),
)


# A grant's effect shows while its device is in the beam, so a horizon of some 60 phases serves.
HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    "ppo": {
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.985,
        "gae_lambda": 0.97,
        "learning_rate": _falling_rate,
        "policy_kwargs": {"net_arch": {"pi": [64, 64], "vf": [32]}, "log_std_init": -1.0},
    },
    "sac": {
        "buffer_size": 200_000,
        "learning_starts": 10_000,
        "batch_size": 512,
        "gradient_steps": 2,
        "gamma": 0.9,
        "tau": 0.02,
        "ent_coef": "auto_0.1",
        "learning_rate": _falling_rate,
        "policy_kwargs": {"net_arch": [64, 64]},
    },
}

# What PPO changes to rank candidates, where a grant's effect lasts into later passes.
_FOR_SCORING = {
    "n_steps": 64,
    "gamma": 0.995,
    "gae_lambda": 0.99,
    "learning_rate": partial(_falling_rate, first=3e-3),
    "policy_kwargs": {"net_arch": {"pi": [32], "vf": [32]}, "log_std_init": -1.2},
}
_FOR_PERIODS = {
    "n_steps": 64,
    "batch_size": 512,
    "gamma": 0.99,
    "gae_lambda": 0.9,
    "ent_coef": 0.003,
    "policy_kwargs": {"net_arch": {"pi": [64, 64], "vf": [32]}},
}
# With a few long steps, each update has one whole episode of every copy, and nothing is discounted.
_FOR_DECISIONS = {
    "batch_size": 512,
    "n_epochs": 10,
    "gamma": 1.0,
    "gae_lambda": 1.0,
    "learning_rate": partial(_falling_rate, first=3e-3),
    "policy_kwargs": {"net_arch": {"pi": [64, 64], "vf": [32]}, "log_std_init": -0.5},
}
_SAC_FOR_DECISIONS = {"learning_starts": 1000, "gamma": 1.0, "gradient_steps": 8}
_FOR_SCORERS = {"gamma": 0.995, "gae_lambda": 0.99, "policy_kwargs": {}}


def _arguments_of(kind: type) -> list[str]:
    return [name for name in inspect.signature(kind).parameters if name not in _TAKEN]


def default_steps(algorithm: str, env_id: str, scorer: bool) -> int:
    by_id = _PPO_STEPS if algorithm == "ppo" else {}
    return _SCORER_STEPS if scorer else by_id.get(env_id, DEFAULT_STEPS[algorithm])


def settings_for(
    algorithm: str,
    changes: Mapping[str, Any],
    env_id: str = "",
    scorer: bool = False,
    imitated: bool = False,
    decisions: int | None = None,
) -> dict[str, Any]:
    """Return the recipe with changes, named as SB3's arguments or as `policy_kwargs.net_arch`."""
    kind, settings = ALGORITHMS[algorithm], dict(HYPERPARAMETERS[algorithm])
    if algorithm == "ppo":
        by_id = {SCORING_ID: _FOR_SCORING, MISSION_V2_ID: _FOR_PERIODS}
        settings |= _FOR_SCORERS if scorer else by_id.get(env_id, {})
    if decisions:
        whole_episodes = _FOR_DECISIONS | {"n_steps": max(decisions, 2)}
        settings |= whole_episodes if algorithm == "ppo" else _SAC_FOR_DECISIONS
    policy = settings["policy_kwargs"] = dict(settings["policy_kwargs"])
    if imitated:  # small steps and little noise keep what was taught
        settings["learning_rate"], policy["log_std_init"] = partial(_falling_rate, first=3e-4), -1.6
    known = _arguments_of(kind)
    of_policy = (
        ["units", "log_std_init"] if scorer else _arguments_of(kind.policy_aliases["MlpPolicy"])
    )
    known += [f"policy_kwargs.{name}" for name in of_policy]
    for name, value in changes.items():
        if name not in known:
            raise InputError(unknown(f"hyperparameter of {algorithm}", name, known))
        section, _, key = name.rpartition(".")
        default = inspect.signature(kind).parameters[key].default if not section else None
        amount = type(default) in (int, float) and key not in ("train_freq", "gradient_steps")
        if amount and (type(value) not in (int, float) or value < 0):
            raise InputError(f"{name} must be a number that is not negative, not {value!r}")
        if key in ("gamma", "gae_lambda", "tau") and value > 1:
            raise InputError(f"{name} must be from 0 to 1, not {value!r}")
        if key == "activation_fn":
            if str(value).casefold() not in ACTIVATION_MODULES:
                raise InputError(unknown("activation", value, ACTIVATION_MODULES))
            value = ACTIVATION_MODULES[str(value).casefold()]
        (policy if section else settings)[key] = value
    return settings


def _standardisation(env: VecEnv, first: np.ndarray, plan: Plan) -> dict[str, Any]:
    """Return means and scales, from a short probe around the first action."""
    rng, box = np.random.default_rng(plan.seed), env.action_space
    seen: list[Any] = [env.reset()]
    for _ in range(min(_PROBE_STEPS, plan.decisions or _PROBE_STEPS)):
        actions = first + rng.normal(0, 0.3, (env.num_envs, len(first)))
        seen.append(env.step(actions.clip(box.low, box.high))[0])  # type: ignore[attr-defined]
    observations = np.concatenate(seen).reshape(len(seen) * env.num_envs, -1)
    spread = np.maximum(observations.std(axis=0), LEAST_SPREAD)
    if plan.observation == "progress":  # which has its own scale, but for the preference
        spread[3:] = 1
    elif plan.env_id in ENV_CLASSES and not plan.decisions:
        spread[np.isin(env.get_attr("features", 0)[0], IGNORED)] = np.inf
    return {"mean": observations.mean(axis=0).tolist(), "scale": (1 / spread).tolist()}


def _construct(
    algorithm: str, policy: Any, env: VecEnv, seed: int, settings: Any, changes: Mapping[str, Any]
) -> BaseAlgorithm:
    try:
        model: BaseAlgorithm = ALGORITHMS[algorithm](
            policy, env, seed=seed, device="cpu", **settings
        )
    except (AssertionError, TypeError, ValueError, RuntimeError) as error:
        if not changes:
            raise
        raise InputError(f"{algorithm} cannot use {dict(changes)}: {error}") from None
    return model


def check_settings(algorithm: str, changes: Mapping[str, Any], env_id: str, env: Env) -> None:
    """Refuse what SB3 would, by building a model that never steps its env."""
    scorer = shows_candidates(env.observation_space)
    settings = settings_for(algorithm, changes, env_id, scorer)
    if changes:
        with (
            collected_notes(),
            without_library_warnings(),
        ):  # which are of this one env, not of the run
            policy = ScorerPolicy if scorer else "MlpPolicy"
            _construct(algorithm, policy, DummyVecEnv([lambda: env]), 0, settings, changes)


def new_model(plan: Plan, env: VecEnv) -> BaseAlgorithm:
    """Start a model near a sensible action or, behind wrappers, in the middle of its box."""
    algorithm, seed, changes = plan.algorithm, plan.seed, plan.hyperparameters
    scorer, imitated = shows_candidates(env.observation_space), plan.teacher is not None
    settings = settings_for(algorithm, changes, plan.env_id, scorer, imitated, plan.decisions)
    if plan.decisions and algorithm == "ppo" and "batch_size" not in changes:
        rollout = settings["n_steps"] * env.num_envs
        settings["batch_size"] = math.ceil(rollout / math.ceil(rollout / settings["batch_size"]))
    if scorer:
        return _construct(algorithm, ScorerPolicy, env, seed, settings, changes)
    if choices_of(env.action_space):  # from even chances, and Mission-v2 needs no standardising
        return _construct(algorithm, "MlpPolicy", env, seed, settings, changes)
    box: Any = env.action_space
    middle = (box.low + box.high) / 2
    first = first_action(len(middle)) if plan.env_id in ENV_CLASSES else middle
    settings["policy_kwargs"] |= {
        "features_extractor_class": Standardise,
        "features_extractor_kwargs": _standardisation(env, first, plan),
    }
    model = _construct(algorithm, "MlpPolicy", env, seed, settings, changes)
    if model.policy.squash_output:
        first = np.arctanh(((first - middle) / (box.high - middle)).clip(-0.9, 0.9))
    last = [module for module in actor_of(model)[1] if isinstance(module, torch.nn.Linear)][-1]
    with torch.no_grad():
        last.bias.copy_(torch.from_numpy(first))
    return model
