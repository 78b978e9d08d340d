"""The steps that last many phases: a share of the episode, or a satellite's modification period."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.parts import EachPhase
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import Period, PeriodState

_LONGEST_FORECAST_S = 120.0  # into a modification period


def _phases(simulator: Simulator) -> tuple[Array, Array]:
    """Return each phase's start and satellite."""
    settings, visits = simulator.state.settings, simulator.state.visits
    if settings.orbital:
        return settings.head_start_s + visits["slot"] * settings.slot_s, visits["satellite"]
    steps = range(simulator.steps)
    return np.array([simulator.phase_time_s(one) for one in steps]), np.zeros(len(steps), int)


def _timetable(simulator: Simulator) -> Array:
    """List the periods in order of time and then of satellite."""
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
    state.run.stop_step = period.stop_step
    periods.counters[period.satellite] = periods.counters[-1]  # which stays empty


@stage
def count_phase(state: State) -> None:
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

    def begin(self) -> list[Stage]:
        return [_begin_period]


@stage
def _begin_decision(state: State) -> None:
    now = state.decisions.now
    now.taken += 1
    state.run.stop_step, now.reward = now.taken * state.settings.steps // now.count, 0.0
    for kpi in range(3):
        now.kpi_rewards[kpi] = 0.0


@stage
def add_rewards(state: State) -> None:
    """After each phase, the outcome has the sum of the step's rewards so far."""
    now, outcome = state.decisions.now, state.outcome
    now.reward = outcome.reward = now.reward + outcome.reward
    for kpi in range(3):
        now.kpi_rewards[kpi] += outcome.kpi_rewards[kpi]
        outcome.kpi_rewards[kpi] = now.kpi_rewards[kpi]


class EachDecision(EachPhase):
    """An episode has `decisions` steps. Each has the sum of the rewards of its phases."""

    def __init__(self, decisions: int) -> None:
        self.decisions = whole_number("decisions", decisions, 1, 2**31)

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        if self.decisions > simulator.steps:
            raise InputError(
                f"decisions is {self.decisions:,}, and an episode of {simulator.scenario.name!r} "
                f"has only {simulator.steps:,} phases"
            )

    def restart(self, state: State) -> None:
        state.decisions.now.count, state.decisions.now.taken = self.decisions, 0

    @property
    def count(self) -> int:
        return self.decisions

    @property
    def taken(self) -> int:
        return int(self.simulator.state.decisions.now.taken)

    def begin(self) -> list[Stage]:
        return [_begin_decision]
