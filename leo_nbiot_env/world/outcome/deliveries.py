"""What a packet that has arrived whole adds to the service KPIs."""

import math

from leo_nbiot_env.compiled.jit import Int, inline
from leo_nbiot_env.state import State, kpis

_FADED = 40.0  # target delays, after which nothing is left in a float


@inline
def worth(state: State, age_s: float) -> float:
    """Of information of this age: exp(-age / target delay)."""
    targets = age_s / state.service.settings.target_delay_s
    return math.exp(-targets) if targets < _FADED else 0.0


@inline
def fresh_s(state: State, gain: float, arrival_s: float) -> float:
    """What a gain in worth at a packet's arrival adds to the integral of worth, up to the end."""
    left_s = max(state.settings.end_s - arrival_s, 0.0)
    return gain * state.service.settings.target_delay_s * (1 - worth(state, left_s))


@inline
def _note_freshness(state: State, device: Int, born_s: float, arrival_s: float) -> None:
    """Arrivals must come in order of time. One that a newer packet has overtaken adds nothing."""
    service, before_s = state.service, state.service.newest_s[device]
    if born_s > before_s:
        sums, newer_s = service.deliveries, born_s - max(before_s, 0.0)
        gain = worth(state, arrival_s - born_s) - worth(state, arrival_s - before_s)
        sums.fresh_s += fresh_s(state, gain, arrival_s)
        sums.newer_s += newer_s
        sums.newer_s_times_arrival_s += newer_s * min(arrival_s, state.settings.end_s)
        service.newest_s[device] = born_s


@inline
def count(state: State, device: Int, born_s: float, arrival_s: float, is_alarm: bool) -> None:
    service, target_s = state.service, state.service.settings.target_delay_s
    is_on_time = arrival_s - born_s <= target_s
    service.deliveries.packets += 1
    service.deliveries.on_time += is_on_time
    service.packets[device] += 1
    service.delay_s[device] += arrival_s - born_s
    service.in_time[device] += is_on_time & (born_s <= state.settings.end_s - target_s)
    state.totals.alarms_in_time += is_alarm & is_on_time
    kpis.count_delay(state.totals, arrival_s - born_s)
    _note_freshness(state, device, born_s, arrival_s)
