"""The parts that an env is put together from: an action, an observation, a reward and a step.

Subclass the first three to make your own. Write `profits`, `observe` or `reward` in NumPy, or
return compiled stages from `stages`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import CompiledStage
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.checks import numbers
from leo_nbiot_env.simulator import Model, Simulator, phase
from leo_nbiot_env.state import Stage, State

_NEARLY_ALL = 0.99
_TIME_SHARES = {"paper": phase.share_by_profit, "marginal": phase.share_by_need}


def as_action(action: Any, shape: tuple[int, ...]) -> Array:
    """Return an action as an array of real numbers of the right shape."""
    try:
        array = np.asarray(action)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"the action must be an array of numbers, not {action!r:.60}")
    if array.shape != shape:
        raise InputError(f"the action must have shape {shape}, not {array.shape}")
    return array


class Part:
    """Each env has its own copy of a part. Set what it remembers in `restart`.

    A part may draw from `self.env.np_random`, which is not the stream that the world draws from.
    """

    env: Any  # a `PhaseEnv`
    simulator: Simulator

    def stages(self, model: Model) -> list[Stage]:
        """Return the stages that write this part's result, by default by its NumPy method."""
        return [self._write]

    def hooked(self, hook: str, model: Model) -> list[Stage]:
        stages = getattr(self, hook)(model)
        if not isinstance(stages, list | tuple):
            raise InputError(f"{type(self).__name__}.{hook} must return a list of stages")
        return [*stages]

    def all_stages(self, model: Model, check: Stage) -> list[Stage]:
        """Return `stages`, the check of what a user's write, and the call of any NumPy method."""
        stages = self.hooked("stages", model)
        if any(type(one) is not CompiledStage and one != self._write for one in stages):
            stages.append(check)
        return stages + [self._write] * (self._has_method and self._write not in stages)

    @property
    def _has_method(self) -> bool:
        return False

    def _write(self, state: State) -> None:
        """This stage calls the method in NumPy."""

    def attach(self, simulator: Simulator) -> None:
        """This runs whenever the env has made a simulator for a new scenario or mission."""
        self.simulator = simulator

    def restart(self, state: State) -> None:
        """This runs before each episode, once its fleet is drawn."""

    def before_step(self, model: Model) -> list[Stage]:
        """Return stages that run first in each step."""
        return []

    def after_opening(self, model: Model) -> list[Stage]:
        """Return stages that run once a phase has its candidates."""
        return []

    def after_packing(self, model: Model) -> list[Stage]:
        """Return stages that run once it has its schedule."""
        return []

    def after_sending(self, model: Model) -> list[Stage]:
        """Return stages that run at its end."""
        return []

    def _checked(self, what: str, values: ArrayLike, count: int) -> Array:
        array = numbers(f"the {what} of {type(self).__name__}", values)
        if len(array) != count:
            raise InputError(f"{type(self).__name__} gave {len(array)} {what}, not {count}")
        return array


class Action(Part):
    """This turns an action into each candidate's profit. A scheduler then packs the grants.

    Attributes:
        names: one for each value of the action, which lies from -1 to 1.
        choices: makes the action `Discrete` or, as a tuple, `MultiDiscrete`.
        time_shares: the rule for the Doppler groups' time, `"paper"` or `"marginal"`.
    """

    names: Sequence[str] = ()
    choices: int | tuple[int, ...] = ()
    time_shares = "paper"
    uses_scheduler = True
    needs_access = False  # its env adds an empty [access] to a scenario that has none

    def space(self, scenario: Scenario) -> spaces.Space[Any]:
        if np.ndim(self.choices) == 0:
            return spaces.Discrete(np.ravel(self.choices)[0])
        if self.choices:
            return spaces.MultiDiscrete(np.ravel(self.choices))
        return spaces.Box(-1, 1, (len(self.names),), np.float32)

    @property
    def size(self) -> int:
        """This is the length of `state.action`."""
        return np.size(self.choices) or len(self.names)

    def profits(self, action: Array, candidates: dict[str, Array]) -> ArrayLike:
        """Return each candidate's profit, from 0 up. A discrete action comes as floats."""
        raise InputError(f"{type(self).__name__} needs a method `profits` or `stages`")

    def shares(self, action: Array, candidates: dict[str, Array]) -> ArrayLike:
        """Return each Doppler group's claim on the phase's time, from 0 up.

        Write this method to replace the rule in `time_shares`. The groups that have candidates
        then get time in proportion to their claims. `candidates` has the column `profit` too.
        """
        raise NotImplementedError

    @property
    def share_rule(self) -> str:
        """It is `time_shares`, or `"own"` for an action that has a method `shares`."""
        return self.time_shares if type(self).shares is Action.shares else "own"

    def _write_claims(self, state: State) -> None:
        run = state.run
        members = np.diff(run.group_start[: run.groups + 1])
        claims = np.zeros(run.groups)
        if run.candidates:
            table = self.env.candidates() | {"profit": self.simulator.column("profit").copy()}
            name = f"the shares of {type(self).__name__}"
            given = numbers(name, self.shares(state.action.copy(), table))
            if len(given) > state.settings.groups or members[len(given) :].any():
                raise InputError(f"{name} are {len(given)}, for {state.settings.groups} groups")
            if (given < 0).any():
                raise InputError(f"{name} must not be negative")
            claims[: len(given)] = given[: run.groups]
        claims *= members > 0
        run.group_claim[: run.groups] = claims / claims.max() if claims.any() else members
        state.totals.marginal_phases += 1

    @property
    def _has_method(self) -> bool:
        return type(self).profits is not Action.profits

    @property
    def is_clipped(self) -> bool:
        """Tell whether this action lies in the usual box, to which it is then clipped."""
        return type(self).space is Action.space and not self.choices

    def _write(self, state: State) -> None:
        if not self.size:
            raise InputError(f"{type(self).__name__} needs `names` or `choices`")
        if not state.run.candidates:
            return
        returned = self.profits(state.action.copy(), self.env.candidates())
        profits = self._checked("profits", returned, state.run.candidates)
        if (profits < 0).any():
            raise InputError(f"the profits of {type(self).__name__} must not be negative")
        state.table.profit[: len(profits)] = profits

    def share_time(self) -> list[Stage]:
        """Return the stages that divide a phase's time among the Doppler groups."""
        if self.time_shares not in _TIME_SHARES:
            raise InputError(unknown("rule for time shares", self.time_shares, _TIME_SHARES))
        claim, divide = _TIME_SHARES[self.time_shares]()
        return [self._write_claims if self.share_rule == "own" else claim, divide]

    def check(self, actions: Array) -> None:
        """Refuse finite actions that have no meaning. Values outside a box are clipped instead."""
        if not self.choices:
            return
        is_wrong = (actions < 0) | (actions >= self.choices) | (actions != np.floor(actions))
        if is_wrong.any():
            place = np.nonzero(np.atleast_1d(is_wrong))[-1][0]
            name = (
                f"'s {self.names[place]}" if isinstance(self.choices, tuple) and self.names else ""
            )
            raise InputError(
                f"the action{name} must be a whole number from 0 to "
                f"{np.ravel(self.choices)[place] - 1}, not {actions[is_wrong][0]:g}"
            )

    def checked(self, action: Any) -> Array:
        values = as_action(action, self.env.action_shape)
        if not all(map(math.isfinite, values.ravel().tolist())):
            raise InputError(f"the action must be finite, not NaN or infinite: got {action}")
        self.check(values)
        return values

    def take(self, action: Any) -> None:
        """Put an action into the state, or refuse it."""
        self.simulator.state.action[:] = self.checked(action)

    def why_idle(self) -> str | None:
        """Say why the action has made next to no difference in this episode, if that is so."""
        totals = self.simulator.state.totals
        if totals.granted < _NEARLY_ALL * max(totals.candidates, 1):
            return None
        return (
            f"the action hardly matters on {self.env.episode_config.scenario.name!r}: it ranks the "
            "requests, and nearly all of them get a grant. Scheduling is not what limits this run"
        )


class Observation(Part):
    """This is what the agent sees before each step.

    Attributes:
        features: a name for each value.
        bounds: the lowest and the highest that any can be.
    """

    features: Sequence[str] = ()
    bounds = (-math.inf, math.inf)

    def space(self, scenario: Scenario) -> spaces.Space[Any]:
        return spaces.Box(*self.bounds, (len(self.features),), np.float32)

    def observe(self) -> ArrayLike:
        """Return the features' values, from the views of `self.env`."""
        raise InputError(f"{type(self).__name__} needs a method `observe` or `stages`")

    @property
    def _has_method(self) -> bool:
        return type(self).observe is not Observation.observe

    def _write(self, state: State) -> None:
        state.observation[:] = self._checked("features", self.observe(), len(self.features))

    def memory(self, state: State) -> Array:
        """Return the array that is to be `state.observation`."""
        return np.zeros(len(self.features), np.float32)

    def read(self) -> Any:
        return self.simulator.state.observation.copy()


class Reward(Part):
    """This is a step's reward. `state.outcome.reward` has the objective's plain one first."""

    is_vector = False  # the reward is `state.outcome.kpi_rewards`, one for each KPI

    def reward(self) -> float:
        """Return the reward of the step that has just ended, from the views of `self.env`."""
        raise InputError(f"{type(self).__name__} needs a method `reward` or `stages`")

    @property
    def _has_method(self) -> bool:
        return type(self).reward is not Reward.reward

    def _write(self, state: State) -> None:
        if not self.env.steps_taken:  # at a reset
            return
        if self.is_vector:
            state.outcome.kpi_rewards[:] = self._checked("rewards", np.ravel(self.reward()), 3)
        else:
            state.outcome.reward = self._checked("rewards", np.ravel(self.reward()), 1)[0]

    def before_episode(self, rng: np.random.Generator) -> None:
        """`rng` is about to draw the episode, and must be left as it is."""


class EachPhase(Part):
    """A step is one data phase. `steps.py` has the longer ones."""

    @property
    def count(self) -> int:
        return self.simulator.steps

    @property
    def taken(self) -> int:
        return int(self.simulator.state.run.step)

    @property
    def time_s(self) -> float:
        return self.simulator.phase_time_s(int(self.simulator.state.run.step))

    @property
    def satellite(self) -> int:
        return self.simulator.phase_satellite(int(self.simulator.state.run.step))

    def begin(self) -> list[Stage]:
        """Return the stages that find where a step ends."""
        return []


class Parts(NamedTuple):
    """These are all that makes one env differ from another."""

    action: Action
    observation: Observation
    reward: Reward
    step: EachPhase = EachPhase()

    @property
    def is_flat(self) -> bool:
        """Tell whether the action and the observation are each one array of the state."""
        takes, reads = type(self.action).take, type(self.observation).read
        return takes is Action.take and reads is Observation.read

    def hooks(self, name: str, model: Model) -> list[Stage]:
        """Gather the stages that the parts add at one place of a phase."""
        return [one for part in self for one in part.hooked(name, model)]
