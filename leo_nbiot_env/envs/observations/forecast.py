"""An engineered observation: what a satellite foresees, has measured, and remembers."""

import math

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import floats_of
from leo_nbiot_env.envs.parts import Observation
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.foresight import backlog
from leo_nbiot_env.foresight.backlog import chance_of_data, nearest, offsets
from leo_nbiot_env.foresight.nominal import HORIZON_S, STEP_S, prepare
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import LEVELS, RINGS, ForecastFeatures, Period

FEATURES = ForecastFeatures.dtype().names or ()
LIMIT = 5.0  # of every feature, either way
_LOAD = FEATURES.index("load_0")
_OWN_PASS_S = 900.0  # within this time, the same satellite is still on this pass
_CLOSE = 0.5  # in radii of the beam


@inline
def as_load(load: float) -> float:
    """Return 0 where the scarcer link is about half full, and 1 more for each factor of three."""
    return math.log(2 * load + 0.06) / math.log(3)


@inline
def _as_foreseen(load: float) -> float:
    """Put 0 about where shutting devices out begins to help, which makes that easy to learn."""
    return as_load(load) - 1.5


@inline
def as_share(share: float) -> float:
    return 3 * (share - 0.5)


@inline
def _as_ratio(above: float, below: float) -> float:
    return 2 * math.log(above / below)


@compiled
def _observe_waiting(state: State, period: Period) -> tuple[float, float, float]:
    """Return the middle of the devices that are expected to wait under the beam."""
    periods, out, nominal = state.periods, state.periods.forecast, state.periods.nominal
    loads, travel, now_s = floats_of(out), period.travel_km / period.radius_km, period.start_s
    for place in range(_LOAD, _LOAD + LEVELS):
        loads[place] = 0
    devices = later_s = best_s = demand = offset_sum = gain = leaving = waited_s = 0.0
    x = y = z = 0.0
    for one in periods.sample:
        ahead, aside = offsets(period, one)
        if aside >= 1:
            continue
        holding = chance_of_data(one, now_s + period.length_s / 2)
        offset, later = nearest(ahead, aside, 0.0, travel), nearest(ahead, aside, travel, math.inf)
        if offset >= 1:
            later_s += holding * nominal.cost_s[int(later * RINGS)] if later < 1 else 0.0
            continue
        ring = int(offset * RINGS)
        cost_s = holding * nominal.cost_s[ring]
        for level in range(LEVELS):
            loads[_LOAD + level] += cost_s * nominal.admitted[ring, level]
        best_s += cost_s if later >= offset else 0.0
        demand += one.packets_per_s * nominal.cost_s[int(aside * RINGS)]
        devices += holding
        offset_sum += holding * offset
        gain += holding * (offset - min(later, 1.0))
        leaving += holding if later >= 1 else 0.0
        waited_s += holding * (now_s - one.since_s)
        x += holding * one.position_km[0]
        y += holding * one.position_km[1]
        z += holding * one.position_km[2]
    scale = periods.progress.weight / period.length_s
    target_s = state.service.settings.target_delay_s
    for place in range(_LOAD, _LOAD + LEVELS):
        loads[place] = _as_foreseen(scale * loads[place])
    out.load_later = _as_foreseen(scale * later_s)
    out.load_at_its_best = _as_foreseen(scale * best_s)
    out.demand = as_load(periods.progress.weight * demand)
    if devices == 0:
        out.offset, out.closer_later, out.leaving, out.waited = 1, 0, 0, 0
        return period.centre_km[0], period.centre_km[1], period.centre_km[2]
    out.offset, out.closer_later = 6 * (offset_sum / devices - 0.75), 6 * gain / devices
    out.leaving = as_share(leaving / devices)
    out.waited = math.log(2 * max(waited_s, 0.0) / devices / target_s + 0.1)
    return x / devices, y / devices, z / devices


@compiled
def _observe_others(state: State, period: Period, x: float, y: float, z: float) -> None:
    """Write the passes that are to come over a place."""
    out, beams_km = state.periods.forecast, state.periods.beams_km
    target_s = state.service.settings.target_delay_s
    since_s = period.start_s - state.settings.head_start_s
    first = round((since_s + period.length_s / 2) / STEP_S)
    next_s, close_s, supply_s, own, other = HORIZON_S, HORIZON_S, 0.0, 1.5, 1.5
    for time in range(first, min(first + int(HORIZON_S / STEP_S), len(beams_km))):
        wait_s, at = (time - first) * STEP_S, beams_km[time]
        for satellite in range(len(at) // 3):
            dx, dy, dz = at[3 * satellite] - x, at[3 * satellite + 1] - y, at[3 * satellite + 2] - z
            away2 = (dx * dx + dy * dy + dz * dz) / (period.radius_km * period.radius_km)
            if away2 >= 2.25:
                continue
            if satellite == period.satellite and wait_s < _OWN_PASS_S:
                own = math.sqrt(away2) if time == first else own
                continue
            other = min(other, math.sqrt(away2)) if time == first else other
            next_s = min(next_s, wait_s) if away2 < 1 else next_s
            close_s = min(close_s, wait_s) if away2 < _CLOSE**2 else close_s
            supply_s += STEP_S * max(1 - away2, 0.0) * math.exp(-2 * wait_s / target_s)
    out.next_pass = 4 * next_s / (next_s + target_s / 2) - 1
    out.next_close_pass = 4 * close_s / (close_s + target_s / 2) - 1.5
    out.passes_in_time = math.log(supply_s / 100 + 0.1)
    out.nearer_satellite = 2 * (min(own, 1.0) - other) + 1


@compiled
def _observe_last_period(state: State, period: Period) -> None:
    """A new pass has none, and shows a period without any access."""
    out, counted = state.periods.forecast, state.periods.counters[period.satellite]
    is_on = 0.0 if period.is_new_pass else 1.0
    each, level = is_on / max(counted.phases, 1), state.periods.levels[period.satellite]
    out.is_new_pass, out.last_least_power = 2 * (1 - is_on), is_on * level / 2
    out.unanswered = 3 * is_on * counted.unanswered / (counted.unanswered + counted.connections + 5)
    out.downlink_use = as_share(each * counted.downlink_use)
    out.downlink_asked = as_load(each * counted.downlink_asked)
    out.preamble_load = as_load(4 * each * counted.preamble_load)
    out.open_share = 3 * (each * counted.open_share - is_on)
    out.barred_coverage = each * (counted.barred_coverage[1] + 2 * counted.barred_coverage[2])
    out.uplink_use = as_load(each * counted.uplink_use)
    out.load_at_the_end = as_load(is_on * state.cell.beams[period.satellite].downlink_load)
    out.surprise = is_on * _as_ratio(counted.connections + 20, counted.expected + 20)


@compiled
def _observe_memory(state: State) -> None:
    out, memory, nominal = state.periods.forecast, state.periods.memory, state.periods.nominal
    out.usual_surprise = _as_ratio(memory.connections + 50, memory.expected + 50)
    nominal_s = (memory.expected_cost_s + nominal.cost_s[0]) / (memory.expected + 1)
    out.usual_cost = _as_ratio(
        memory.used_s + 20 * nominal_s, nominal_s * (memory.connections + 20)
    )
    out.usual_bits = math.log((memory.bits + 5000) / (memory.connections + 5) / 1000)
    out.usual_use = 2 * as_share((memory.used_s + 20) / (memory.seconds + 40))
    out.target_delay = _as_ratio(state.service.settings.target_delay_s, 1800.0)
    out.nadir_power = (nominal.nadir_dbm + 129) / 1.5
    out.headroom = nominal.nadir_dbm - state.cell.settings.strongest_dbm - 1.5


@stage
def observe(state: State) -> None:
    """After the last period, that one is shown again."""
    periods, preference = state.periods, state.run.preference
    period = periods.timetable[min(periods.progress.taken, len(periods.timetable) - 1)]
    values = floats_of(periods.forecast)
    x, y, z = _observe_waiting(state, period)
    _observe_others(state, period, x, y, z)
    _observe_last_period(state, period)
    _observe_memory(state)
    for kpi in range(3):
        values[kpi] = preference[kpi]
    for place in range(len(state.observation)):
        state.observation[place] = min(max(values[place], -LIMIT), LIMIT)


class PeriodObservation(Observation):
    """It knows where each period's beam goes, and a sample of the registered devices."""

    bounds = (-LIMIT, LIMIT)

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        if not len(simulator.state.periods.timetable):
            raise InputError(f"the observation {type(self).__name__} goes with the step EachPeriod")
        prepare(simulator)

    def restart(self, state: State) -> None:
        backlog.restart(state, self.simulator.registered_s)


class Forecast(PeriodObservation):
    """This is the load that is foreseen, the other satellites, and the last period's counters."""

    features = FEATURES

    def stages(self, model: Model) -> list[Stage]:
        return [backlog.learn, observe]
