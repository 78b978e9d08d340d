"""A step that lasts one satellite's modification period, in which its broadcast settings hold."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import Nest, Program, run_program, stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.parts import EachPhase, Stages, check_observation
from leo_nbiot_env.simulator import Model, Simulator, phase
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import Period, PeriodState

_LONGEST_FORECAST_S = 120.0  # into a modification period


def _phases(simulator: Simulator) -> tuple[Array, Array]:
    """Each phase's start and satellite."""
    settings, visits = simulator.state.settings, simulator.state.visits
    if settings.orbital:
        return settings.head_start_s + visits["slot"] * settings.slot_s, visits["satellite"]
    steps = range(simulator.steps)
    return np.array([simulator.phase_time_s(one) for one in steps]), np.zeros(len(steps), int)


def _timetable(simulator: Simulator) -> Array:
    """In order of time and then of satellite."""
    state, (start_s, satellite) = simulator.state, _phases(simulator)
    period_s, count = state.cell.settings.modification_s, simulator.world.satellites
    number = (start_s / period_s).astype(np.int64)
    keys, first = np.unique(number * count + satellite, return_index=True)
    periods, own = np.zeros(len(keys), Period.dtype()), number[first]
    periods["satellite"], periods["start_s"] = satellite[first], start_s[first]
    left_s = (own + 1) * period_s - start_s[first]
    periods["length_s"] = np.clip(left_s, state.settings.slot_s, _LONGEST_FORECAST_S)
    periods["is_last"] = np.diff(own, append=own[-1] + 1) > 0
    periods["first_step"] = first
    periods["stop_step"] = np.searchsorted(number, own + periods["is_last"])
    periods["is_new_pass"] = ~np.isin(keys - count, keys)
    return periods


@stage
def _begin_period(state: State) -> None:
    periods = state.periods
    period = periods.timetable[periods.progress.taken]
    periods.progress.taken += 1
    periods.counters[period.satellite] = periods.counters[-1]  # which stays empty


@stage
def _count_phase(state: State) -> None:
    run, cell, budget = state.run, state.cell, state.downlink.budget
    counted, in_force = state.periods.counters[run.satellite], cell.in_force[run.satellite]
    counted.phases += 1
    counted.downlink_use += budget.last_spent / max(budget.each_phase, 1)
    counted.downlink_asked += cell.reserved.asked / max(budget.each_phase, 1)
    counted.preamble_load += cell.beams[run.satellite].preamble_load
    counted.open_share += in_force.open_share
    counted.barred_coverage[in_force.barred_coverage_classes] += 1
    counted.uplink_use += run.last_grid_use
    counted.connections += state.cell.phase.successes
    counted.unanswered += cell.phase.unanswered
    for place in range(run.grants):
        counted.bits += state.grants[place].bits


@stage
def _write_return(state: State) -> None:
    run, outcome = state.run, state.outcome
    outcome.plain_return = 0.0
    for kpi in range(3):
        outcome.plain_return += run.preference[kpi] * run.potential[kpi]


@stage
def _run_phases(state: State) -> None:
    periods = state.periods
    while state.run.step < periods.timetable[periods.progress.taken - 1].stop_step:
        run_program(periods.phase_stages, state)
    if state.run.step == state.settings.steps:
        run_program(periods.closing_stages, state)


class _Phases(Nest[State]):
    """The phases of a period and, after the last, the end of the episode."""

    def bound(self, state: State) -> Stage:
        one_phase, closing = (Program(stages, state) for stages in self.lists)
        if one_phase.addresses is not None and closing.addresses is not None:
            state.periods.phase_stages = one_phase.addresses
            state.periods.closing_stages = closing.addresses
            return _run_phases

        def run_phases(state: State) -> None:
            periods = state.periods
            while state.run.step < periods.timetable[periods.progress.taken - 1].stop_step:
                one_phase.run()
            if state.run.step == state.settings.steps:
                closing.run()

        return run_phases


class EachPeriod(EachPhase):
    """The satellites that share a period act one after another, and then its phases run."""

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        self._timetable = _timetable(simulator)
        simulator.state.periods = PeriodState.zeros(
            simulator.world.satellites + 1, timetable=self._timetable
        )

    def restart(self, state: State) -> None:
        clear(state.periods.progress)
        state.periods.counters[:] = 0

    @property
    def count(self) -> int:
        return len(self._timetable)

    @property
    def taken(self) -> int:
        return int(self.simulator.state.periods.progress.taken)

    @property
    def time_s(self) -> float:
        if self.taken == self.count:
            return float(self.simulator.state.settings.end_s)
        return float(self._timetable["start_s"][self.taken])

    @property
    def satellite(self) -> int:
        return int(self._timetable["satellite"][min(self.taken, self.count - 1)])

    def _closing(self, model: Model) -> list[Stage]:
        return [*super()._closing(model), _count_phase]

    def acting(self, model: Model, paying: list[Stage], watching: list[Stage]) -> list[Stage]:
        """A step without its observation."""
        kpis = [*phase.write_kpis(model), paying[0]]
        one_phase = [*self._opening(model), *self._sending(model), *(watching and kpis + watching)]
        phases = _Phases(one_phase, phase.close_episode(model))
        return [
            _begin_period,
            *self._hooks("before_step", model),
            phases,
            *self._paying(model, paying),
        ]

    def _paying(self, model: Model, paying: list[Stage]) -> list[Stage]:
        return [*phase.write_kpis(model), paying[0], _write_return, *paying[1:]]

    def stages(self, model: Model, paying: list[Stage], watching: list[Stage]) -> Stages:
        observing = self.env.parts.observation.checked_stages(model, check_observation)
        step = [*self.acting(model, paying, watching), *observing]
        return Stages([*self._paying(model, paying), *observing], step, step)

    def still_to_act(self) -> list[tuple[int, Array]]:
        """The satellites that are still to act in this period, each with its observation."""
        state, observation, found = self.simulator.state, self.env.parts.observation, []
        first, seen = self.taken, state.observation.copy()
        try:
            for taken in range(first, self.count):
                state.periods.progress.taken = taken
                observation.stages(self.simulator.model)[-1](state)
                found.append((self.satellite, observation.read()))
                if self._timetable["is_last"][taken]:
                    break
        finally:
            state.periods.progress.taken, state.observation[:] = first, seen
        return found
