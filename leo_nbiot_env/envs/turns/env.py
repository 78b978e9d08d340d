"""The class of Mission-v1."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import Program, compile_now, run_program, stage
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.envs import rewards
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.mission import StandardAccessEnv
from leo_nbiot_env.envs.turns import almanac, belief, briefing, levers, shaping
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.simulator import Model, phase
from leo_nbiot_env.state import Stage, State

REWARDS = ("lead", "shaped", "plain")


@stage
def _fly(state: State) -> None:
    """The phases of a period, once all its satellites have acted."""
    turns = state.turns
    while state.run.step < turns.turns[turns.place.taken - 1].stop_step:
        run_program(turns.phase_stages, state)
    if state.run.step == state.settings.steps:
        run_program(turns.closing_stages, state)


def _fly_in_python(one_phase: Program[State], closing: Program[State], state: State) -> None:
    turns = state.turns
    while state.run.step < turns.turns[turns.place.taken - 1].stop_step:
        one_phase.run()
    if state.run.step == state.settings.steps:
        closing.run()


class MissionV1Env(StandardAccessEnv):
    """One step is one satellite's modification period, of some 41 s. Decide whom it lets in.

    By default each seed draws a mission from `missions`, under the service objective. With your own
    orbits or fleet it flies `iot-ntn`, and `scenario` may be any other. `env.unwrapped.satellite`
    says which satellite acts. Those that share a period act in turn, and then its phases are flown.

    ## Action
    `MultiDiscrete([5, 4])`, named by `env.unwrapped.controls`. In each place, 0 is the mildest.

    | Place | Control | Choices |
    |---|---|---|
    | 0 | the least received power | none; then the four highest that let anybody in |
    | 1 | the dearest preamble that is answered | any; 192, 96 or 48 subframes of the downlink |

    ## Observation
    `Box(-5, 5, (41,))`, named by `env.unwrapped.features`, and already scaled: the load that is
    foreseen, the other satellites, the last period's measurements and the network's memory.

    ## Reward
    With `reward="lead"`, the default, a step pays the growth of the lead over the action `[0, 0]`
    on the same packets, in hundredths of a point. `"shaped"` leaves out the constant, which halves
    the work, and pays in points. Both pay for a packet once it is on board, while `"plain"` waits
    until it reaches a station.
    `info["return"]` is always the plain return so far.

    See `WeightsEnv` for `scheduler`, and `PhaseEnv` for the other arguments and the episode's end.
    """

    action_size, controls, features = len(levers.NAMES), levers.NAMES, briefing.FEATURES
    choices = levers.SIZES
    _on_phase: Callable[[Any], None] | None = None

    @takes_config
    def __init__(
        self, scenario: ScenarioSource | None = None, *, reward: str = "lead", **arguments: Any
    ) -> None:
        self.reward = reward
        super().__init__(scenario=scenario, **arguments)
        self.action_space = spaces.MultiDiscrete(list(levers.SIZES))
        limit = briefing.LIMIT
        self.observation_space = spaces.Box(-limit, limit, (len(self.features),), np.float32)

    @property
    def reward(self) -> str:
        """`"lead"`, `"shaped"` or `"plain"`. A new one holds from the next episode on."""
        return self._reward

    @reward.setter
    def reward(self, name: str) -> None:
        if not isinstance(name, str) or name not in REWARDS:
            raise InputError(unknown("reward", name, REWARDS))
        self._reward = name

    @property
    def rewards_paid(self) -> float:
        return float(self._simulator.state.turns.shaping.lead)

    @classmethod
    def default_scenario(cls, own_files: bool) -> str:
        return "iot-ntn" if own_files else "missions"

    @property
    def info_keys(self) -> tuple[str, ...]:
        return ("return", *super().info_keys)

    @property
    def _turns(self) -> Array:
        state = self._simulator.state
        if not len(state.turns.turns):
            state.turns = almanac.new_turns(self._simulator)
        return np.asarray(state.turns.turns)

    @property
    def episode_steps(self) -> int:
        return len(self._turns)

    @property
    def steps_taken(self) -> int:
        return int(self._simulator.state.turns.place.taken)

    @property
    def time_s(self) -> float:
        if self.steps_taken == self.episode_steps:
            return float(self._simulator.state.settings.end_s)
        return float(self._turns["start_s"][self.steps_taken])

    @property
    def satellite(self) -> int:
        return int(self._turns["satellite"][min(self.steps_taken, self.episode_steps - 1)])

    def _check_choices(self, actions: Array) -> None:
        is_wrong = (actions < 0) | (actions >= levers.SIZES) | (actions != np.floor(actions))
        if is_wrong.any():
            place = np.nonzero(is_wrong)[-1][0]
            raise InputError(
                f"the action's {levers.NAMES[place]} must be a whole number from 0 to "
                f"{levers.SIZES[place] - 1}, not {actions[is_wrong][0]:g}"
            )

    def _pricing(self) -> list[Stage]:
        return [levers.write_profits, *phase.share_by_need()]

    def _observed(self, state: State) -> Record:
        return state.turns.briefing

    def _watch_phases(self, on_phase: Callable[[Any], None]) -> None:
        self._on_phase, self._ready = on_phase, None

    def _phase_stages(self, model: Model) -> list[Stage]:
        sending = [*self._scheduling(), *phase.close_phase(model)]
        return [*phase.open_phase(model), *sending, belief.tally_phase, levers.follow_reflex]

    def _paying(self, model: Model) -> list[Stage]:
        return [*phase.write_kpis(model), rewards.pay(model.objective), shaping.pay]

    def _all_stages(self) -> list[Stage]:
        model = self._model(self.flight)
        own = [levers.take_action, belief.begin_tally, _fly, belief.learn, briefing.observe]
        return [*self._phase_stages(model), *phase.close_episode(model), *self._paying(model), *own]

    def _acting(self, model: Model, watching: Sequence[Stage] = ()) -> list[Stage]:
        state = self._simulator.state
        one_phase = Program([*self._phase_stages(model), *watching], state)
        closing = Program(phase.close_episode(model), state)
        flying: Stage = partial(_fly_in_python, one_phase, closing)
        if one_phase.addresses is not None and closing.addresses is not None:
            state.turns.phase_stages = one_phase.addresses
            state.turns.closing_stages, flying = closing.addresses, _fly
        return [levers.take_action, belief.begin_tally, flying]

    def _stages(self, model: Model) -> tuple[list[Stage], list[Stage], list[Stage]]:
        compile_now([*self._phase_stages(model), *phase.close_episode(model)])
        looking, watching = [*self._paying(model), briefing.observe], []
        if on_phase := self._on_phase:
            watching = [
                *phase.write_kpis(model),
                rewards.pay(model.objective),
                lambda _: on_phase(self),
            ]
        return looking, [*self._acting(model, watching), belief.learn], looking

    def _turns_at_once(self) -> list[tuple[int, Array]]:
        """The satellites that are still to act in this period, each with its observation."""
        turns, place, found = self._turns, self._simulator.state.turns.place, []
        first = taken = self.steps_taken
        while taken < len(turns) and (taken == first or not turns["flies"][taken - 1]):
            place.taken = taken
            briefing.observe(self._simulator.state)
            found.append((int(turns["satellite"][taken]), self._observe()))
            taken += 1
        place.taken = first
        return found

    def _start_over(self, rng: np.random.Generator, baseline: Array | None = None) -> None:
        registered_s, state = self._simulator.restart(rng), self._simulator.state
        state.turns.baseline = np.zeros(self.episode_steps + 1) if baseline is None else baseline
        belief.restart(state, registered_s)
        shaping.restart(state, self.reward)
        state.run.preference[:] = self._flown.flight.preference
        self._programs.start.run()

    def _standings_of_the_constant(self, rng: np.random.Generator) -> Array:
        self._start_over(rng)
        state, model = self._simulator.state, self._simulator.model
        turn, standings = Program([*self._acting(model), *self._paying(model)], state), [0.0]
        state.action[:] = levers.BASELINE
        for _ in range(self.episode_steps):
            turn.run()
            standings.append(state.turns.shaping.standing)
        return np.array(standings)

    def _begin(self, rng: np.random.Generator) -> None:
        baseline = None
        if self.reward == "lead":
            baseline = self._standings_of_the_constant(copy.deepcopy(rng))
        self._start_over(rng, baseline)
