"""Train an agent into a folder, with validation, checkpoints and resuming."""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from leo_nbiot_agents.agent import WEIGHTS_ID
from leo_nbiot_agents.network import ENV_CLASSES, POLICY_FILE, NetworkAgent, load_network
from leo_nbiot_agents.sb3 import anchoring, recipes
from leo_nbiot_agents.sb3.export import to_network
from leo_nbiot_agents.sb3.plan import Plan, validate
from leo_nbiot_agents.sb3.vec_env import PairedVecEnv
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs.base import ScenarioSource
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE
from leo_nbiot_env.errors import require, unknown
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.schedulers.checks import proportions, whole_number
from leo_nbiot_env.schedulers.knapsack import find_scheduler
from leo_nbiot_env.world.setup import build_world

_CHECKPOINTS = 10
_COPIES = 64
_DEVICE_BUDGET = 10_000_000  # large fleets get fewer copies
_ANCHORING_SHARE = 0.4  # of the progress bar


def _export(plan: Plan, model: BaseAlgorithm, steps: int, **notes: Any) -> NetworkAgent:
    notes |= {"algorithm": plan.algorithm, "seed": plan.seed, "steps": steps}
    agent = to_network(
        model, plan.env_id, plan.scenarios, plan.preference, plan.scheduler, None, **notes
    )
    agent.about["validation"] = validate(plan, agent)
    return agent


def _archive(model: BaseAlgorithm, agent: NetworkAgent) -> bytes:
    file = io.BytesIO()
    model.save(file)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(POLICY_FILE, agent.to_bytes())
    return file.getvalue()


def _keep_as_best(folder: Path, agent: NetworkAgent, archive: bytes) -> None:
    agent.save(folder / POLICY_FILE, overwrite=True)
    write_atomically(folder / "model.zip", archive, overwrite=True)


class _Supervisor(BaseCallback):
    """Reports progress, and between updates validates and saves."""

    def __init__(
        self, plan: Plan, folder: Path, done: int, on_progress: Callable[[float], None]
    ) -> None:
        super().__init__()
        self.plan, self.folder, self.on_progress = plan, folder, on_progress
        self.reported, self.saved, self.best = 0, done, -np.inf
        if (folder / "model.zip").exists():
            self.best = load_network(folder / "model.zip").about["validation"]["return"]

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        self.on_progress((steps - self.reported) / self.plan.steps)
        self.reported = steps
        for key in KPI_KEYS if self.model.ep_info_buffer else ():
            values = [episode[key] for episode in self.model.ep_info_buffer or ()]
            self.logger.record(f"rollout/{key}", np.mean(values))
        if steps - self.saved >= self.plan.steps / _CHECKPOINTS or steps >= self.plan.steps:
            self._save(steps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _save(self, steps: int) -> None:
        agent, self.saved = _export(self.plan, self.model, steps), steps
        scores, archive = agent.about["validation"], _archive(self.model, agent)
        for key, value in scores.items():
            self.logger.record(f"validation/{key}", value)
        self.logger.dump(steps)
        if scores["return"] >= self.best:
            self.best = scores["return"]
            _keep_as_best(self.folder, agent, archive)
        write_atomically(self.folder / "checkpoint.zip", archive, overwrite=True)


def _with_absolute_paths(scenario: Scenario) -> Scenario:
    """So that the model finds its files from any folder."""
    return scenario.with_changes(
        {f"{name}.file": path.resolve() for name, path in scenario.files.items()}
    )


def _claim(folder: Path, plan: Plan) -> None:
    """Record the plan, or check that the folder holds an earlier start of the same one."""
    record, wanted = folder / "run.json", plan.as_data()
    if not record.exists():
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} already holds other files: choose another folder")
        write_atomically(record, json.dumps(wanted, indent=1))
        return
    try:
        stored = dict(json.loads(record.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{record}: is damaged") from None
    if differing := [key for key in wanted if stored.get(key) != wanted[key]]:
        raise InputError(
            f"{folder} holds a run with other {', '.join(differing)}: choose another folder"
        )


def _learn(plan: Plan, folder: Path, on_progress: Callable[[float], None]) -> None:
    checkpoint = folder / "checkpoint.zip"
    done = load_network(checkpoint).about["steps"] if checkpoint.exists() else 0
    if done >= plan.steps:
        on_progress(1)
        return
    largest = max(build_world(scenario).devices for scenario in plan.scenarios)
    teams = max(len(plan.scenarios), min(_COPIES, _DEVICE_BUDGET // largest) // recipes.TEAM_SIZE)
    scenarios = [plan.scenarios[team % len(plan.scenarios)] for team in range(teams)]
    envs = [plan.env(scenario) for scenario in scenarios for _ in range(recipes.TEAM_SIZE)]
    env = PairedVecEnv(envs, recipes.TEAM_SIZE, plan.preference is None, (plan.seed, done))
    logger = configure(str(folder / "tensorboard"), ["tensorboard"])
    try:
        if done:
            model = recipes.ALGORITHMS[plan.algorithm].load(checkpoint, env, device="cpu")
        else:
            model = recipes.new_model(plan.algorithm, env, plan.seed)
        model.set_logger(logger)
        supervisor = _Supervisor(plan, folder, done, on_progress)
        episodes_per_log = 1 if plan.algorithm == "ppo" else len(envs)
        model.learn(plan.steps - done, supervisor, episodes_per_log, reset_num_timesteps=False)
    finally:
        logger.close()
        env.close()


def _anchor(plan: Plan, folder: Path, on_progress: Callable[[float], None]) -> None:
    before = load_network(folder / "model.zip")
    if "anchors" in before.about:
        return
    model = recipes.ALGORITHMS[plan.algorithm].load(folder / "model.zip", device="cpu")
    anchors = anchoring.anchor(plan, model, before, on_progress)
    agent = _export(plan, model, before.about["steps"], anchors=anchors)
    if agent.about["validation"]["return"] < before.about["validation"]["return"]:
        warnings.warn("anchoring validated worse, so the policy stays as it was", stacklevel=3)
    else:
        _keep_as_best(folder, agent, _archive(model, agent))


def train(
    folder: str | Path,
    scenarios: ScenarioSource | Sequence[ScenarioSource] = "small",
    *,
    env_id: str = WEIGHTS_ID,
    algorithm: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    preference: Sequence[float] | None = DEFAULT_PREFERENCE,
    scheduler: str = "approximate",
    anchor: bool = False,
    on_progress: Callable[[float], None] = lambda share: None,
) -> NetworkAgent:
    """Train into `folder`, or resume there, and return the policy that validated best.

    Several scenarios share the copies evenly. With `preference=None` each episode draws its
    own, so that one network learns the whole front. `anchor` then fine-tunes that policy towards
    the best fixed action, for each scenario and preference on which that beats it.
    """
    require("tensorboard", "train")
    if env_id not in ENV_CLASSES:
        raise InputError(unknown("env id for training", env_id, ENV_CLASSES))
    if algorithm not in recipes.ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, recipes.ALGORITHMS))
    find_scheduler(str(scheduler))
    single = isinstance(scenarios, str | os.PathLike | Scenario)
    listed: Any = [scenarios] if single else scenarios
    plan = Plan(
        env_id,
        [_with_absolute_paths(load_scenario(one)) for one in listed],
        algorithm,
        recipes.DEFAULT_STEPS[algorithm]
        if steps is None
        else whole_number("steps", steps, 1, 10**12),
        whole_number("the seed", seed, 0, 2**32 - 1),
        None if preference is None else proportions("preference", preference),
        scheduler,
    )
    for scenario in plan.scenarios:
        plan.env(scenario)  # a bad file stops the run before its folder is claimed
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    learning_share, threads = 1 - anchor * _ANCHORING_SHARE, torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain, and the env wants the cores
    try:
        with FileLock(folder / ".lock", timeout=0):
            _claim(folder, plan)
            _learn(plan, folder, lambda share: on_progress(share * learning_share))
            if anchor:
                _anchor(plan, folder, lambda share: on_progress(share * _ANCHORING_SHARE))
    except Timeout:
        raise InputError(f"another training run is using {folder}") from None
    finally:
        torch.set_num_threads(threads)
    return load_network(folder)
