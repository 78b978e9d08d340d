"""An observation without a model: counters, their recent past, and the registered map."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.observations.forecast import LIMIT, PeriodObservation, as_load, as_share
from leo_nbiot_env.foresight.backlog import nearest, offsets
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import Counters, Period

_COUNTERS = (
    *("qrxlevmin", "connections", "unanswered", "downlink_use", "downlink_asked"),
    *("preamble_load", "open_share", "barred_ce_levels", "uplink_use"),
)
_RINGS = 4
FEATURES = (
    *("prefer_first_kpi", "prefer_second_kpi", "prefer_third_kpi"),
    *("target_delay", "nadir_power", "headroom", "carriers", "is_new_pass"),
    *(f"registered_in_ring_{ring}" for ring in range(_RINGS)),
    *("registered_ahead", "registered_behind"),
    *(f"{when}_{name}" for when in ("last", "earlier", "usual") for name in _COUNTERS),
)
_MAP, _LAST = FEATURES.index("registered_in_ring_0"), FEATURES.index("last_qrxlevmin")
_SIZE, _AHEAD, _BEHIND = len(_COUNTERS), _MAP + _RINGS, _MAP + _RINGS + 1
_MEMORY = 0.97  # of the network's running means, from one period to the next


@compiled
def _write_counters(state: State, counted: Counters, level: int, out: Array) -> None:
    each = 1 / max(counted.phases, 1)
    per_s = each / state.settings.slot_s / state.cell.settings.carriers
    out[0], out[1] = level / 2, as_load(per_s * counted.connections / 4)
    out[2] = 3 * counted.unanswered / (counted.unanswered + counted.connections + 5)
    out[3], out[4] = as_share(each * counted.downlink_use), as_load(each * counted.downlink_asked)
    out[5] = as_load(4 * each * counted.preamble_load)
    out[6] = 3 * each * (counted.open_share - counted.phases)
    out[7] = each * (counted.barred_coverage[1] + 2 * counted.barred_coverage[2])
    out[8] = as_load(each * counted.uplink_use)


@stage
def remember(state: State) -> None:
    """Once a period's phases have run. The history's last row is the whole network's."""
    periods, place, history = state.periods, state.periods.progress, state.periods.history
    if place.taken == 0 or not periods.timetable[place.taken - 1].is_last:
        return
    for number in range(place.settled, place.taken):
        period = periods.timetable[number]
        own, level = history[period.satellite], periods.levels[period.satellite]
        for one in range(_SIZE):
            own[_SIZE + one] = own[one]
        if period.is_new_pass:
            _write_counters(state, periods.counters[-1], 0, own[_SIZE:])
        _write_counters(state, periods.counters[period.satellite], level, own)
        for one in range(_SIZE):
            history[-1, one] += max(1 - _MEMORY, 1 / (number + 1)) * (own[one] - history[-1, one])
    place.settled = place.taken


@inline
def _write_map(state: State, period: Period, out: Array) -> None:
    """Write the registered packets a second for each carrier, by where the beam has them in this
    period.

    Ahead and behind are in the beam's track, up to two radii from it.
    """
    periods, travel = state.periods, period.travel_km / period.radius_km
    for place in range(_MAP, _LAST):
        out[place] = 0
    for one in periods.sample:
        ahead, aside = offsets(period, one)
        if aside < 1:
            offset = nearest(ahead, aside, 0.0, travel)
            beyond = _AHEAD if ahead > 0 else _BEHIND
            out[_MAP + int(offset * _RINGS) if offset < 1 else beyond] += one.packets_per_s
    scale = 4 * periods.progress.weight / state.cell.settings.carriers
    for place in range(_MAP, _LAST):
        out[place] = as_load(scale * out[place])


@stage
def observe(state: State) -> None:
    """A new pass shows periods without any access. After the last, that one is shown again."""
    periods, out, cell = state.periods, state.observation, state.cell.settings
    period = periods.timetable[min(periods.progress.taken, len(periods.timetable) - 1)]
    for kpi in range(3):
        out[kpi] = state.run.preference[kpi]
    out[3] = 2 * math.log(state.service.settings.target_delay_s / 1800)
    out[4] = (periods.nominal.nadir_dbm + 129) / 1.5
    out[5] = periods.nominal.nadir_dbm - cell.strongest_dbm - 1.5
    out[6], out[7] = 2 * math.log(cell.carriers / 2), 2 * period.is_new_pass
    _write_map(state, period, out)
    for one in range(2 * _SIZE):
        out[_LAST + one] = periods.history[period.satellite, one]
    for first in range(_LAST, _LAST + 2 * _SIZE * period.is_new_pass, _SIZE):
        _write_counters(state, periods.counters[-1], 0, out[first:])
    for one in range(_SIZE):
        out[_LAST + 2 * _SIZE + one] = periods.history[-1, one]
    for place in range(len(out)):
        out[place] = min(max(out[place], -LIMIT), LIMIT)


class Measured(PeriodObservation):
    features = FEATURES

    def restart(self, state: State) -> None:
        super().restart(state)
        state.periods.history = np.zeros((len(state.periods.counters), 2 * _SIZE), np.float32)

    def stages(self, model: Model) -> list[Stage]:
        return [remember, observe]
