"""The environments whose action is a few continuous controls."""

import math
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import actions, observations
from leo_nbiot_env.envs.actions import WEIGHT_NAMES
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.base import PhaseEnv, Step, as_action
from leo_nbiot_env.envs.observations import ACCESS_FEATURES, FEATURES
from leo_nbiot_env.envs.rewards import REWARD_SCALE
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.knapsack import Scheduler, find_scheduler
from leo_nbiot_env.schedulers.whole_phase import WEIGHT_DECIMALS
from leo_nbiot_env.simulator import phase
from leo_nbiot_env.state import Stage
from leo_nbiot_env.world import access

_NEARLY_ALL = 0.99


class ScheduledEnv(PhaseEnv):
    """An env whose action sets profits, by which a knapsack scheduler packs."""

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        scheduler: str | Scheduler = "approximate",
        **arguments: Any,
    ) -> None:
        find_scheduler(scheduler)
        self._scheduler = scheduler
        super().__init__(scenario=scenario, **arguments)

    @property
    def scheduler(self) -> str | Scheduler:
        """What packs each group. A new one holds from the next step on."""
        return self._scheduler

    @scheduler.setter
    def scheduler(self, scheduler: str | Scheduler) -> None:
        find_scheduler(scheduler)
        for scenario in (self.scenario, self._simulator.scenario):
            phase.check_scheduler(scenario, scheduler)
        self._scheduler, self._ready = scheduler, None

    def schedule_settings(self) -> dict[str, Any]:
        """How the episode has been scheduled so far, as the columns of a result.

        `alpha`, `beta` and `gamma` are means over the phases in which the paper's profit counted,
        or NaN. `time_shares` is `"paper"`, or `"marginal"` if any phase departed from that rule.
        """
        totals = self._simulator.state.totals
        means = np.round(totals.weight_sums / (totals.weighted_phases or np.nan), WEIGHT_DECIMALS)
        rule = "marginal" if totals.marginal_phases else "paper"
        return {**dict(zip(WEIGHT_NAMES, means.tolist(), strict=True)), "time_shares": rule}

    def _check_scenario(self, scenario: Scenario) -> None:
        phase.check_scheduler(scenario, self._scheduler)

    def _doubt(self) -> str | None:
        totals = self._simulator.state.totals
        if totals.granted < _NEARLY_ALL * max(totals.candidates, 1):
            return None
        return (
            f"the action hardly matters on {self._flown.flight.scenario.name!r}: it ranks the "
            "requests, and nearly all of them get a grant. Scheduling is not what limits this run"
        )

    def _pricing(self) -> list[Stage]:
        """The stages from the action to the profits and the time shares."""
        raise NotImplementedError

    def _scheduling(self) -> list[Stage]:
        return [*self._pricing(), *phase.pack_phase(self._simulator.scenario, self._scheduler)]


class WeightsEnv(ScheduledEnv):
    """Tune the paper's profit weights, phase by phase; a knapsack scheduler does the rest.

    ## Action
    `Box(-1, 1, (3,))`. Each value is moved to [0, 1], and the three are divided by their sum to
    give α (buffer), β (link) and γ (urgency), to six decimals. So -1 is a weight of 0, and
    all -1 means equal weights. Values outside the box are clipped.

    ## Observation
    `Box(0, 1, (23,))`, named by `env.unwrapped.features`.

    ## Arguments
    `scheduler`: `"greedy"`, `"approximate"` (the default), `"exact"`, `"greedy-literal"`, or a
    function `(profits, weights, capacity, subcarriers) -> subcarriers`. See `PhaseEnv` for the
    other arguments, the reward and the episode's end.
    """

    action_size = actions.WEIGHTS_SIZE
    choices: ClassVar[tuple[int, ...]] = ()  # in each place of the action, if that is discrete

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        scheduler: str | Scheduler = "approximate",
        **arguments: Any,
    ) -> None:
        super().__init__(scenario=scenario, scheduler=scheduler, **arguments)
        self.action_space = spaces.Box(-1, 1, (self.action_size,), np.float32)
        self.observation_space = spaces.Box(0, 1, (len(self.features),), np.float32)

    def _pricing(self) -> list[Stage]:
        return [actions.read_weights, *phase.price_phase(wider=False)]

    @property
    def needs_python(self) -> bool:
        """Whether a step does more than the compiled code that a batch runs."""
        own_step = type(self).step not in (WeightsEnv.step, MOWeightsEnv.step)
        return own_step or self.render_mode == "human" or self._programs.step.addresses is None

    def _check_choices(self, actions: Array) -> None:
        """Refuse finite actions that this env has no meaning for. A box clips them instead."""

    def _checked(self, action: Any) -> Array:
        """An action as an array, unless it is refused."""
        values = as_action(action, (self.action_size,))
        if not all(map(math.isfinite, values.tolist())):
            raise InputError(f"the action must be finite, not NaN or infinite: got {action}")
        self._check_choices(values)
        return values

    def step(self, action: Any) -> Step:
        if not self._steps_left:
            self._refuse_idle_step()
        self._simulator.state.action[:] = self._checked(action)
        return self._advance()

    def hold(self, action: Any) -> None:
        """Take one action in all the steps that are left, and skip what those would return."""
        self.step(action)
        step = self._programs.step.run
        while self._steps_left > 1:
            step()
            self._steps_left -= 1
        if self._steps_left:
            self._advance()


class ControlEnv(WeightsEnv):
    """The paper's weights, and five controls that it lacks. The rest is as in `WeightsEnv`.

    ## Action
    `Box(-1, 1, (8,))`. With the last five at -1 this is Weights-v0. With u = (value + 1) / 2:

    | Place | Control | Range | Effect |
    |---|---|---|---|
    | 0-2 | α, β, γ | simplex | the paper's profit |
    | 3 | `per_bit` | u | blends that profit into the bits that the grant delivers |
    | 4 | `service_price` | 16 u² | exponent that marks down devices already well served |
    | 5 | `demand_ratio` | 0.75 u | times `service_price`: exponent that marks down heavy users |
    | 6 | `patience` | 8 u² | halvings of profit for each MCS below the device's best of the pass |
    | 7 | `marginal` | u | blends max-min time shares into shares by marginal value |
    """

    action_size = actions.CONTROL_SIZE

    def _pricing(self) -> list[Stage]:
        return [actions.read_weights, actions.read_controls, *phase.price_phase(wider=True)]


class AccessEnv(ControlEnv):
    """Control-v0 with random access, and two controls for the next phase's access window.

    A scenario without an `[access]` section gets the default one, shortened to fit its phase.

    ## Action
    `Box(-1, 1, (10,))`. Place 8 sets the NPRACH opportunities, from one to half the phase.
    Place 9 sets barring: a device may try with probability 2^(-8u). With `access.model = "nprach"`
    they hold for the next phase of the same satellite, and take the place of its load control.

    ## Observation
    `Box(0, 1, (27,))`: Control-v0's, then the shares of preambles that got through and that
    collided, the access time and the barring.
    """

    action_size = actions.ACCESS_SIZE
    features = FEATURES + ACCESS_FEATURES

    def _scheduling(self) -> list[Stage]:
        return [
            *super()._scheduling(),
            actions.read_access_controls,
            *access.after_controls(self._simulator.scenario),
        ]

    def _observing(self) -> list[Stage]:
        if self._simulator.scenario.has_standard_access:
            return [observations.observe, observations.observe_cell]
        return [observations.observe, observations.observe_access]

    def _doubt(self) -> None:
        """Barring matters however few the requests are."""

    @classmethod
    def adapted(cls, scenario: Scenario) -> Scenario:
        if scenario.access:
            return scenario
        opportunities = min(12, max(1, scenario.radio.phase_subframes // 300))
        changes: dict[str, Any] = {"opportunities": opportunities}
        if scenario.energy:  # which the simple model cannot count
            changes |= {"model": "nprach", "preambles": 12 * max(1, int(scenario.radio.width // 3))}
        return scenario.with_changes({"access": changes})


class MOWeightsEnv(WeightsEnv):
    """Weights-v0 with one reward for each KPI, by MO-Gymnasium's conventions.

    Each sums over an episode to 100 × its final KPI, throughput on `PhaseEnv`'s scale.
    """

    reward_dim = 3
    reward_space = spaces.Box(-2.2 * REWARD_SCALE, 2.2 * REWARD_SCALE, (3,), np.float32)

    def step(self, action: Any) -> Step:
        observation, _, terminated, truncated, info = super().step(action)
        rewards = self._programs.outcome["kpi_rewards"].astype(np.float32)
        return observation, rewards, terminated, truncated, info


class MOControlEnv(MOWeightsEnv, ControlEnv):
    """Control-v0 with the vector reward of MOWeights-v0."""
