"""Train with PPO or SAC, with validation, checkpoints and resuming."""

import io
import zipfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.save_util import load_from_zip_file

from leo_nbiot_agents.policies.network import NetworkAgent
from leo_nbiot_agents.policies.policy_file import load_network
from leo_nbiot_agents.policies.scorers import ScorerAgent
from leo_nbiot_agents.policies.trained_agent import POLICY_FILE, StoredAgent
from leo_nbiot_agents.sb3.export import to_network
from leo_nbiot_agents.sb3.scorer_policy import ScorerPolicy
from leo_nbiot_agents.training.folder import record, write_curve
from leo_nbiot_agents.training.plan import Plan
from leo_nbiot_agents.training.validation import validate
from leo_nbiot_agents.training.with_sb3 import anchoring, imitation, recipes
from leo_nbiot_agents.training.with_sb3.teams import TEAM_SIZE, Teams, team_configs
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.notes import note

CHECKPOINTS = 10
_ANCHORING_SHARE = 0.4  # of the progress bar


def _export(plan: Plan, model: BaseAlgorithm, steps: int, **notes: Any) -> StoredAgent:
    about = plan.about(steps) | notes
    agent: StoredAgent
    if isinstance(model.policy, ScorerPolicy):
        agent = ScorerAgent(model.policy.as_scorer()._asdict(), about)
    else:
        settings = plan.env_id, plan.scenarios, plan.preference, about["scheduler"]
        agent = to_network(model, *settings, arguments=plan.arguments)
        agent.about |= about
    agent.about["validation"] = validate(plan, agent)
    return agent


def _archive(model: BaseAlgorithm, agent: StoredAgent) -> bytes:
    file = io.BytesIO()
    model.save(file)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(POLICY_FILE, agent.to_bytes())
    return file.getvalue()


def _keep_as_best(folder: Path, agent: StoredAgent, archive: bytes) -> None:
    agent.save(folder / POLICY_FILE, overwrite=True)
    write_atomically(folder / "model.zip", archive, overwrite=True)


class _Supervisor(BaseCallback):
    """It reports progress, and between updates validates and saves."""

    def __init__(
        self, plan: Plan, folder: Path, done: int, on_progress: Callable[[float], None]
    ) -> None:
        super().__init__()
        self.plan, self.folder, self.on_progress = plan, folder, on_progress
        self.reported, self.saved, self.best = 0, done, -np.inf
        if (folder / "model.zip").exists():
            self.best = load_network(folder / "model.zip").about["validation"]["return"]
        self.curve: list[list[float]] = []
        if done:
            self.curve = load_network(folder / "checkpoint.zip").about.get("curve", [])

    def _on_training_start(self) -> None:
        if not self.saved:
            self.curve.append([0, _export(self.plan, self.model, 0).about["validation"]["return"]])

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        self.on_progress((steps - self.reported) / self.plan.steps)
        self.reported = steps
        for key in self.plan.configs[0].kpi_keys if self.model.ep_info_buffer else ():
            values = [episode[key] for episode in self.model.ep_info_buffer or ()]
            self.logger.record(f"rollout/{key}", np.mean(values))
        if steps - self.saved >= self.plan.steps / CHECKPOINTS or steps >= self.plan.steps:
            self._save(steps)

    def _on_training_end(self) -> None:
        self._on_rollout_start()

    def _save(self, steps: int) -> None:
        agent, self.saved = _export(self.plan, self.model, steps), steps
        scores = agent.about["validation"]
        self.curve = agent.about["curve"] = [*self.curve, [steps, scores["return"]]]
        write_curve(self.folder, self.curve)
        archive = _archive(self.model, agent)
        for key, value in scores.items():
            self.logger.record(f"validation/{key}", value)
        self.logger.dump(steps)
        if scores["return"] >= self.best:
            self.best = scores["return"]
            _keep_as_best(self.folder, agent, archive)
        write_atomically(self.folder / "checkpoint.zip", archive, overwrite=True)


def _restore(model: BaseAlgorithm, archive: Path) -> None:
    """Load a saved model's tensors. The rest of its file is pickled, and stays unread."""
    _, parameters, variables = load_from_zip_file(archive, load_data=False, device="cpu")
    model.set_parameters(parameters, device="cpu")
    for name, tensor in (variables or {}).items():
        if tensor is not None:
            getattr(model, name).data = tensor.data
    model.num_timesteps = load_network(archive).about["steps"]


def _new_teams(plan: Plan, done: int) -> Teams:
    envs = [plan.env(config) for config in team_configs(plan) for _ in range(TEAM_SIZE)]
    return Teams(envs, plan.any_preference, (plan.seed, done))


def _learn(plan: Plan, folder: Path, on_progress: Callable[[float], None]) -> None:
    checkpoint = folder / "checkpoint.zip"
    done = load_network(checkpoint).about["steps"] if checkpoint.exists() else 0
    if done >= plan.steps:
        on_progress(1)
        return
    with closing(_new_teams(plan, done)) as env:
        model = recipes.new_model(
            plan, env
        )  # a bad hyperparameter stops here, before anything is kept
        record(folder, plan)
        if done:
            _restore(model, checkpoint)
        elif plan.teacher:
            imitation.teach(model, [imitation.watch(plan.teacher, env, plan.seed)], plan.seed)
        with closing(configure(str(folder / "tensorboard"), ["tensorboard"])) as logger:
            model.set_logger(logger)
            supervisor = _Supervisor(plan, folder, done, on_progress)
            episodes_per_log = 1 if plan.algorithm == "ppo" else env.num_envs
            model.learn(plan.steps - done, supervisor, episodes_per_log, reset_num_timesteps=False)


def _anchor(plan: Plan, folder: Path, on_progress: Callable[[float], None]) -> None:
    before = load_network(folder / "model.zip")
    assert isinstance(before, NetworkAgent)
    if "anchors" in before.about:
        return
    with closing(_new_teams(plan, 0)) as env:
        model = recipes.new_model(plan, env)
    _restore(model, folder / "model.zip")
    anchors = anchoring.anchor(plan, model, before, on_progress)
    agent = _export(plan, model, before.about["steps"], anchors=anchors)
    if agent.about["validation"]["return"] < before.about["validation"]["return"]:
        note("anchoring validated worse, so the policy stays as it was")
    else:
        _keep_as_best(folder, agent, _archive(model, agent))


def learn(plan: Plan, folder: Path, anchor: bool, on_progress: Callable[[float], None]) -> None:
    learning_share, threads = 1 - anchor * _ANCHORING_SHARE, torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain, and the env wants the cores
    try:
        _learn(plan, folder, lambda share: on_progress(share * learning_share))
        if anchor:
            _anchor(plan, folder, lambda share: on_progress(share * _ANCHORING_SHARE))
    finally:
        torch.set_num_threads(threads)
