"""The class of Mission-v1."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import Program, compile_now, run_program, stage
from leo_nbiot_env.compiled.records import Record
from leo_nbiot_env.envs import rewards
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.envs.mission import StandardAccessEnv
from leo_nbiot_env.envs.turns import almanac, belief, briefing, levers, shaping
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.simulator import Model, phase
from leo_nbiot_env.state import Stage, State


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
    """DOC"""

    action_size, controls, features = len(levers.NAMES), levers.NAMES, briefing.FEATURES
    _on_phase: Callable[[Any], None] | None = None  # is handed the env after each phase

    @takes_config
    def __init__(
        self, scenario: ScenarioSource | None = None, *, shaped: bool = True, **arguments: Any
    ) -> None:
        if not isinstance(shaped, bool | np.bool_):
            raise InputError(f"shaped must be True or False, not {shaped!r:.60}")
        self.shaped = bool(shaped)
        super().__init__(scenario=scenario, **arguments)
        self.action_space = spaces.MultiDiscrete(list(levers.SIZES))
        limit = briefing.LIMIT
        self.observation_space = spaces.Box(-limit, limit, (len(self.features),), np.float32)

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

    def check_choices(self, actions: Array) -> None:
        is_wrong = (actions < 0) | (actions >= levers.SIZES) | (actions != np.floor(actions))
        if is_wrong.any():
            place = np.nonzero(is_wrong)[-1][0]
            raise InputError(
                f"the action's {levers.NAMES[place]} must be a whole number from 0 to "
                f"{levers.SIZES[place] - 1}, not {actions[is_wrong][0]:g}"
            )

    def _model(self, flight: Flight, seed: int = 0) -> Model:
        """The loan is on each packet's journey."""
        model = super()._model(flight, seed)
        return model._replace(track_delay=model.track_delay or self.shaped)

    def _pricing(self) -> list[Stage]:
        return [levers.write_profits, *phase.share_by_need()]

    def _observed(self, state: State) -> Record:
        return state.turns.briefing

    def _phase_stages(self, model: Model) -> list[Stage]:
        watching = [] if (watch := self._on_phase) is None else [lambda state: watch(self)]
        return [
            *phase.open_phase(model),
            *self._scheduling(),
            *phase.close_phase(model),
            belief.tally_phase,
            levers.follow_reflex,
            *watching,
        ]

    def _paying(self, model: Model) -> list[Stage]:
        return [*phase.write_kpis(model), rewards.pay(model.objective), shaping.pay]

    def _all_stages(self) -> list[Stage]:
        model = self._model(self.flight)
        own = [levers.take_action, belief.begin_tally, _fly, belief.learn, briefing.observe]
        return [*self._phase_stages(model), *phase.close_episode(model), *self._paying(model), *own]

    def _acting(self, model: Model) -> list[Stage]:
        state, stages = (
            self._simulator.state,
            (self._phase_stages(model), phase.close_episode(model)),
        )
        one_phase, closing = (Program(some, state) for some in stages)
        flying: Stage = partial(_fly_in_python, one_phase, closing)
        if one_phase.addresses is not None and closing.addresses is not None:
            state.turns.phase_stages = one_phase.addresses
            state.turns.closing_stages, flying = closing.addresses, _fly
        return [levers.take_action, belief.begin_tally, flying]

    def _stages(self, model: Model) -> tuple[list[Stage], list[Stage], list[Stage]]:
        compile_now([*self._phase_stages(model), *phase.close_episode(model)])
        looking = [*self._paying(model), briefing.observe]
        return looking, [*self._acting(model), belief.learn], looking

    def _start_over(self, rng: np.random.Generator) -> None:
        registered_s, state = self._simulator.restart(rng), self._simulator.state
        state.turns.baseline = np.zeros(self.episode_steps + 1)
        state.turns.choices = levers.CHOICES
        belief.restart(state, registered_s)
        shaping.restart(state, self.shaped)
        state.run.preference[:] = self._flown.flight.preference

    def _standings_of_the_constant(self, rng: np.random.Generator) -> Array:
        self._start_over(rng)
        self._programs.start.run()
        state, model = self._simulator.state, self._simulator.model
        turn, standings = Program([*self._acting(model), *self._paying(model)], state), [0.0]
        state.action[:] = levers.BASELINE
        for _ in range(self.episode_steps):
            turn.run()
            standings.append(state.turns.shaping.standing)
        return np.array(standings)

    def _begin(self, rng: np.random.Generator) -> None:
        baseline = self._standings_of_the_constant(copy.deepcopy(rng)) if self.shaped else None
        self._start_over(rng)
        if baseline is not None:
            self._simulator.state.turns.baseline = baseline
        self._programs.start.run()
