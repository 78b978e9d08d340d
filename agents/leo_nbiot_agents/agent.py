"""What `evaluate` needs of an agent, and two small kinds of agent."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from leo_nbiot_env import Scenario
from leo_nbiot_env.jit import Array
from leo_nbiot_env.schedulers import Scheduler

WEIGHTS_ID = "LeoNbIot/Weights-v0"
ALLOCATION_ID = "LeoNbIot/Allocation-v0"
CONTROL_ID = "LeoNbIot/Control-v0"
ACCESS_ID = "LeoNbIot/Access-v0"


def fingerprint(code: Any) -> str:
    """A built-in scheduler's name, or the name of a class or function with a hash of its file."""
    if isinstance(code, str):
        return code
    named = code if inspect.isclass(code) or inspect.isfunction(code) else type(code)
    try:
        source = Path(inspect.getfile(named)).read_bytes()
    except (OSError, TypeError):
        source = b""
    return f"{named.__qualname__} {hashlib.sha256(source).hexdigest()}"


class Agent:
    """Subclass this and write `act`. By default the agent plays Allocation-v0."""

    env_id: str = ALLOCATION_ID
    scheduler: str | Scheduler = "approximate"  # packs for the agent, except on Allocation-v0
    name: str = ""
    scenarios: tuple[Scenario, ...] = ()  # what it was trained on; empty if it suits any
    preference: tuple[float, ...] | None = None  # likewise

    def reset(self, seed: int) -> None:
        """Start an episode."""

    def act(self, observation: Any) -> Array:
        """Return the action for an observation of `env_id`."""
        raise NotImplementedError(f"{type(self).__name__} has no act method")

    def fastest(self) -> "Agent":
        """An agent with exactly the same results, for `evaluate` to run in its place."""
        return self

    def identity(self) -> list[Any]:
        """All that determines the agent's behaviour, as JSON data. Sweeps key their runs by it."""
        return [self.env_id, fingerprint(self), fingerprint(self.scheduler)]


class FixedAction(Agent):
    """Takes one action throughout."""

    def __init__(
        self, name: str, env_id: str, action: Array, scheduler: str | Scheduler = "approximate"
    ) -> None:
        self.name, self.env_id, self.action, self.scheduler = name, env_id, action, scheduler

    def act(self, observation: Any) -> Array:
        return self.action

    def identity(self) -> list[Any]:
        return [self.env_id, self.action.tolist(), fingerprint(self.scheduler)]


class Policy(Agent):
    """Any function from observations to actions, such as `lambda o: model.predict(o)[0]`."""

    def __init__(
        self, function: Callable[[Any], Array], env_id: str = WEIGHTS_ID, name: str = "policy"
    ) -> None:
        self.function, self.env_id, self.name = function, env_id, name

    def act(self, observation: Any) -> Array:
        return self.function(observation)

    def identity(self) -> list[Any]:
        return [*super().identity(), fingerprint(self.function)]
