"""What a packet that has arrived whole adds to the service KPIs."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import Int, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State, kpis
from leo_nbiot_env.world.traffic import buffers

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
def count(state: State, device: Int, born_s: float, arrival_s: float) -> None:
    service, before_s = state.service, state.service.newest_s[device]
    sums, newer_s = service.deliveries, born_s - max(before_s, 0.0)
    sums.packets += 1
    sums.on_time += arrival_s - born_s <= service.settings.target_delay_s
    gain = worth(state, arrival_s - born_s) - worth(state, arrival_s - before_s)
    sums.fresh_s += fresh_s(state, gain, arrival_s)
    sums.newer_s += newer_s
    sums.newer_s_times_arrival_s += newer_s * min(arrival_s, state.settings.end_s)
    service.newest_s[device] = born_s
    service.packets[device] += 1
    service.delay_s[device] += arrival_s - born_s


@stage
def count_sent(state: State) -> None:
    """A packet counts as delivered at the end of the phase in which its last bit is sent."""
    phase_end_s = state.run.now_s + state.settings.phase_subframes / 1000
    for place in range(state.run.served):
        device = np.uint32(state.grants[place].sender)
        while buffers.pass_oldest(state, device):
            number = state.devices.accounts[device].oldest_packet - 1
            born_s = buffers.packet_time_s(state, device, number)
            kpis.count_delay(state.totals, phase_end_s - born_s)
            count(state, device, born_s, phase_end_s)
            state.totals.delivered_alarms += buffers.is_alarm(state, device, number)
