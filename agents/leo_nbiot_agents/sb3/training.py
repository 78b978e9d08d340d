"""Train an agent into a folder, with validation, checkpoints and resuming."""

import io
import json
import os
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from filelock import FileLock, Timeout
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from leo_nbiot_agents.agent import WEIGHTS_ID
from leo_nbiot_agents.network import ENV_CLASSES, POLICY_FILE, NetworkAgent, load_network
from leo_nbiot_agents.sb3 import recipes
from leo_nbiot_agents.sb3.export import to_network
from leo_nbiot_agents.sb3.vec_env import PairedVecEnv
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs import WeightsEnv
from leo_nbiot_env.envs.base import ScenarioSource
from leo_nbiot_env.envs.batch import Batch
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE, ENDED, REWARD
from leo_nbiot_env.errors import require, unknown
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.schedulers.checks import proportions, whole_number
from leo_nbiot_env.schedulers.knapsack import find_scheduler
from leo_nbiot_env.world.setup import build_world

FORMAT_VERSION = 1
VALIDATION_SEEDS = (1000, 1001, 1002, 1003)
_VALIDATION_STEPS = 8000  # longer episodes on the strip are cut to about this
_CHECKPOINTS = 10
_COPIES = 64
_DEVICE_BUDGET = 10_000_000  # large fleets get fewer copies
_LEANINGS = ((0.8, 0.1, 0.1), (0.1, 0.8, 0.1), (0.1, 0.1, 0.8))


class Plan(NamedTuple):
    """All that determines a training run."""

    env_id: str
    scenarios: list[Scenario]
    algorithm: str
    steps: int
    seed: int
    preference: tuple[float, float, float] | None  # None: a new one for each episode
    scheduler: str

    def as_data(self) -> dict[str, Any]:
        scenarios = [scenario.model_dump(mode="json") for scenario in self.scenarios]
        data = {"format_version": FORMAT_VERSION, **self._asdict(), "scenarios": scenarios}
        return dict(json.loads(json.dumps(data)))

    def env(self, scenario: Scenario, preference: Sequence[float] | None = None) -> WeightsEnv:
        preference = preference or self.preference
        return ENV_CLASSES[self.env_id](scenario, scheduler=self.scheduler, preference=preference)


def _validate(plan: Plan, agent: NetworkAgent) -> dict[str, float]:
    """Mean return and KPIs of the deterministic policy, on seeds that training never draws."""
    envs = []
    for scenario in plan.scenarios:
        if scenario.strip:
            passes = min(scenario.strip_passes, 1 + _VALIDATION_STEPS // scenario.phases_per_pass)
            scenario = scenario.with_changes({"passes": passes})
        leanings = [plan.preference] * 4 if plan.preference else [DEFAULT_PREFERENCE, *_LEANINGS]
        envs += [plan.env(scenario, preference) for preference in leanings]
    batch, returns = Batch(envs), np.zeros(len(envs))
    for copy in range(len(envs)):
        batch.reset(copy, VALIDATION_SEEDS[copy % len(VALIDATION_SEEDS)])
    while len(running := np.flatnonzero(batch.outcomes[:, ENDED] == 0)):
        batch.step(agent.act(batch.observations), running)
        returns[running] += batch.outcomes[running, REWARD]
    batch.close()
    kpis = dict(zip(KPI_KEYS, batch.outcomes[:, :3].mean(axis=0).tolist(), strict=True))
    return {"return": float(returns.mean()), **kpis}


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
        plan, self.saved = self.plan, steps
        notes = {"algorithm": plan.algorithm, "seed": plan.seed, "steps": steps}
        agent = to_network(
            self.model, plan.env_id, plan.scenarios, plan.preference, plan.scheduler, None, **notes
        )
        agent.about["validation"] = scores = _validate(plan, agent)
        for key, value in scores.items():
            self.logger.record(f"validation/{key}", value)
        self.logger.dump(steps)
        file = io.BytesIO()
        self.model.save(file)
        with zipfile.ZipFile(file, "a") as archive:
            archive.writestr(POLICY_FILE, agent.to_bytes())
        if scores["return"] >= self.best:
            self.best = scores["return"]
            agent.save(self.folder / POLICY_FILE, overwrite=True)
            write_atomically(self.folder / "model.zip", file.getvalue(), overwrite=True)
        write_atomically(self.folder / "checkpoint.zip", file.getvalue(), overwrite=True)


def _anchored(scenario: Scenario) -> Scenario:
    """With absolute paths, so that the model finds its files from any folder."""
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
        return
    largest = max(build_world(scenario).devices for scenario in plan.scenarios)
    teams = max(len(plan.scenarios), min(_COPIES, _DEVICE_BUDGET // largest) // recipes.TEAM_SIZE)
    scenarios = [plan.scenarios[team % len(plan.scenarios)] for team in range(teams)]
    envs = [plan.env(scenario) for scenario in scenarios for _ in range(recipes.TEAM_SIZE)]
    env = PairedVecEnv(envs, recipes.TEAM_SIZE, plan.preference is None, (plan.seed, done))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain, and the env wants the cores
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
        torch.set_num_threads(threads)
        logger.close()
        env.close()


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
    on_progress: Callable[[float], None] = lambda share: None,
) -> NetworkAgent:
    """Train into `folder`, or resume there, and return the policy that validated best.

    Several scenarios share the copies evenly. With `preference=None` each episode draws its
    own, so that one network learns the whole front.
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
        [_anchored(load_scenario(one)) for one in listed],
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
    try:
        with FileLock(folder / ".lock", timeout=0):
            _claim(folder, plan)
            _learn(plan, folder, on_progress)
    except Timeout:
        raise InputError(f"another training run is using {folder}") from None
    return load_network(folder)
