"""`best-constant`: for each task, the best fixed linear score that a search finds.

Two kinds are searched, by the method that trained `learned-priority`: a constant action of
Scoring-v0, and a weighted sum of all the features on Priority-v0. Where access decides a task, a
constant action of Access-v0 or Mission-v2 is searched in their place. Of a discrete action every
constant is tried.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from leo_nbiot_agents import Agent, FixedAction, train
from leo_nbiot_agents.agent import ACCESS_ID, PRIORITY_ID, SCORING_ID
from leo_nbiot_agents.env_maker import ENV_CLASSES
from leo_nbiot_agents.jobs.pool import Pool
from leo_nbiot_agents.policies.scorers import rule
from leo_nbiot_agents.training.validation import VALIDATION_SEEDS
from leo_nbiot_env.envs import Config
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES
from leo_nbiot_experiments.evaluation.comparison import Comparison, run
from leo_nbiot_experiments.leaderboard.tasks import FOLDER, BoardTask

BEST_CONSTANT = "best-constant"
FILE_NAME = "constants.json"
# learned-priority had 40 million steps for all scenarios and preferences, and learned-access 6.
_STEPS = {SCORING_ID: 3_000_000, PRIORITY_ID: 3_000_000, ACCESS_ID: 6_000_000}
_SEEDS_OF_CHOICES = 40
_FOR_ACTIONS = {"pairs": 8, "sigma": 0.1, "learning_rate": 0.05}
_FOR_SUMS = {"pairs": 8, "sigma": 0.1, "learning_rate": 0.08, "features": list(CANDIDATE_FEATURES)}


def stored_constants() -> dict[str, dict[str, Any]]:
    """Return each task's `env_id` and `values`, which are an action or the weights of a sum."""
    return dict(json.loads((FOLDER / FILE_NAME).read_bytes()))


def as_agent(constant: dict[str, Any]) -> Agent:
    if constant["env_id"] == PRIORITY_ID:
        return rule(BEST_CONSTANT, dict(zip(CANDIDATE_FEATURES, constant["values"], strict=True)))
    kind = int if ENV_CLASSES[constant["env_id"]].choices else np.float32
    return FixedAction(BEST_CONSTANT, constant["env_id"], np.array(constant["values"], kind))


def _returns_of(actions: list[Any], env_id: str, config: Config, seed: int) -> list[float]:
    env, returns = ENV_CLASSES[env_id](reward="plain", **config._asdict()), []
    for action in actions:
        env.reset(seed=seed)
        env.hold(np.array(action))
        returns.append(env.scores()["return"])
    return returns


def _best_choice(task: BoardTask, workers: int | None) -> dict[str, Any]:
    choices = ENV_CLASSES[task.constant_of].choices
    actions = [np.squeeze(one).tolist() for one in np.ndindex(*choices)]
    with Pool(partial(_returns_of, actions, task.constant_of, task.config), workers) as pool:
        returns = pool.map([VALIDATION_SEEDS[0] + n for n in range(_SEEDS_OF_CHOICES)])
    return {"env_id": task.constant_of, "values": actions[np.mean(returns, axis=0).argmax()]}


def _search(task: BoardTask, env_id: str, folder: Path, workers: int | None) -> dict[str, Any]:
    summing = env_id == PRIORITY_ID
    found = train(
        folder / env_id.split("/")[1],
        task.scenario.with_changes(task.stand_in),
        env_id=env_id,
        algorithm="es" if summing else "constant",
        steps=_STEPS[env_id],
        preference=task.preference,
        objective=task.objective,
        hyperparameters=_FOR_SUMS if summing else _FOR_ACTIONS,
        workers=workers,
    )
    values = found.arrays["direct"][:, 0] if summing else found.act(found.arrays["mean"])
    return {"env_id": env_id, "values": [round(value, 4) for value in values.tolist()]}


def best_constant(task: BoardTask, folder: Path, workers: int | None) -> dict[str, Any]:
    """Search on training seeds, and keep the kind that does best on the task's validation seeds."""
    if ENV_CLASSES[task.constant_of].choices:
        return _best_choice(task, workers)
    ids = [task.constant_of] if task.constant_of != SCORING_ID else [SCORING_ID, PRIORITY_ID]
    found = {env_id: _search(task, env_id, folder, workers) for env_id in ids}
    agents = {env_id: as_agent(constant) for env_id, constant in found.items()}
    runs = run(Comparison(agents, task.config, list(VALIDATION_SEEDS)), workers=workers)
    return found[runs.groupby("agent")["return"].mean().idxmax()]
