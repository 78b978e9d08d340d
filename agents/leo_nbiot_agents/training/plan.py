"""What a training run is asked to do, and where it starts."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.agent import Agent
from leo_nbiot_agents.env_maker import Env, Registration
from leo_nbiot_agents.policies.network import choices_of
from leo_nbiot_agents.scale_models import scale_model
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs.actions.weights import ACCESS_SIZE, CONTROL_SIZE, FAIR_RATE
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.importing import name_of
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE
from leo_nbiot_env.world.building import build_world

FORMAT_VERSION = 4
FIRST_TRAINING_SEED = 2**40  # far from any seed that people type for an evaluation
_FIXED_ROWS = 1000  # a step costs as much as this many rows of its table, however few it has


class Plan(NamedTuple):
    """This is all that determines a training run."""

    env_id: str
    configs: list[Config]  # which differ only in their scenarios
    algorithm: str
    steps: int
    seed: int
    any_preference: bool  # each episode draws one, in place of its config's
    scheduler: str | Scheduler
    hyperparameters: dict[str, Any]  # those that replace the recipe's
    shortlist: int | None = None
    teacher: Agent | None = None  # whom the policy copies before it learns
    observation: str | None = None  # if it is not the id's default
    decisions: int | None = None  # the steps of an episode, unless each phase is one

    @property
    def scenarios(self) -> list[Scenario]:
        return [config.scenario for config in self.configs]

    @property
    def preference(self) -> tuple[float, float, float] | None:
        return None if self.any_preference else self.configs[0].preference

    @property
    def played(self) -> list[Config]:
        """Training plays a scale model of a large scenario, if the policy cannot tell them apart.

        A user's traffic or link may depend on the map, which a model changes.
        """
        if self.observation != "progress" or self.configs[0].function_names():
            return self.configs
        return [one._replace(scenario=scale_model(one.scenario)) for one in self.configs]

    @property
    def arguments(self) -> dict[str, Any]:
        """Return those of the env that a network needs wherever it plays."""
        given = {"observation": self.observation, "decisions": self.decisions}
        return {name: value for name, value in given.items() if value}

    def as_data(self) -> dict[str, Any]:
        """Return what `run.json` holds."""
        data = {
            "format_version": FORMAT_VERSION,
            "env_id": self.env_id,
            "scenarios": [scenario.model_dump(mode="json") for scenario in self.scenarios],
            "algorithm": self.algorithm,
            "steps": self.steps,
            "seed": self.seed,
            "preference": self.preference,
            "objective": self.configs[0].objective,
            "scheduler": self.scheduler
            if isinstance(self.scheduler, str)
            else name_of(self.scheduler),
            "hyperparameters": self.hyperparameters,
            "seams": self.configs[0].function_names(),
            "shortlist": self.shortlist,
            "observation": self.observation,
            "decisions": self.decisions,
            "imitate": self.teacher.name if self.teacher else None,
        }
        return dict(json.loads(json.dumps(data)))

    def about(self, steps: int) -> dict[str, Any]:
        """Return what a trained agent records of its training."""
        data = self.as_data()
        kept = ("env_id", "scheduler", "scenarios", "preference", "algorithm", "seed", "shortlist")
        about = {key: data[key] for key in (*kept, "objective", "imitate")}
        if not isinstance(self.scheduler, str):  # plain arrays can hold only its name
            about |= {"scheduler": "approximate", "own_scheduler": data["scheduler"]}
        return about | {"steps": steps, "arguments": self.arguments, **data["seams"]}

    @property
    def registration(self) -> Registration:
        return Registration.of(self.env_id).with_arguments(
            shortlist=self.shortlist, **self.arguments
        )

    def env(self, config: Config) -> Env:
        return self.registration.make(config, self.scheduler)


def by_cost(configs: Sequence[Config], count: int) -> np.ndarray:
    """Give each of about `count` episodes a config's number, with the costliest first.

    At four times the cost, a config gets half as many.
    """
    worlds = [build_world(one.scenario) for one in configs]
    costs = np.array([one.settings.steps * (one.max_candidates + _FIXED_ROWS) for one in worlds])
    counts = np.maximum(1, np.rint(count * costs**-0.5 / np.sum(costs**-0.5))).astype(int)
    order = np.argsort(-costs, kind="stable")
    return np.repeat(order, counts[order])


def draw_preference(rng: np.random.Generator) -> Any:
    """Draw a preference to train on: the default, a blend, or one near a corner."""
    draw = rng.random()
    if draw < 0.5:
        return DEFAULT_PREFERENCE
    return rng.dirichlet(np.full(3, 1.0 if draw < 0.8 else 0.2))


def middle_of(space: Any) -> np.ndarray:
    """Return the middle of a box, or of a discrete action's choices."""
    choices = np.array(choices_of(space))
    if len(choices):
        return ((choices - 1) // 2).reshape(space.shape)
    return np.asarray((space.low + space.high) / 2)


def first_action(size: int) -> np.ndarray:
    """Equal weights, `fair-rate`'s controls, a third of the longest access time, and no barring."""
    if size not in (CONTROL_SIZE, ACCESS_SIZE):
        return np.zeros(size, np.float32)
    controls = FAIR_RATE.action()[3:]
    controls[controls == 1] = 1.25  # past the edge, so that exploration seldom leaves it
    return np.concatenate([np.zeros(3), controls, [-0.3, -1]])[:size].astype(np.float32)


def flattened(hyperparameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return hyperparameters as plain data, with `policy_kwargs` spelt out by dotted names."""
    flat = dict(hyperparameters)
    if isinstance(flat.get("policy_kwargs"), Mapping):
        flat |= {f"policy_kwargs.{key}": value for key, value in flat.pop("policy_kwargs").items()}
    if isinstance(activation := flat.get("policy_kwargs.activation_fn"), type):
        flat["policy_kwargs.activation_fn"] = activation.__name__
    try:
        return dict(json.loads(json.dumps(flat, allow_nan=False)))
    except (TypeError, ValueError) as error:
        raise InputError(f"hyperparameters must be plain data, to be recorded: {error}") from None
