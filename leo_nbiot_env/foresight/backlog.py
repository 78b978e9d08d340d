"""The backlog estimate: what the network expects of a sample of devices that it cannot hear.

A device is expected to hold what its registered rate has made since a certain time. That time
moves up when the device is served, and also when it had a fair chance and stayed silent.
"""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.state import State
from leo_nbiot_env.state.periods import RINGS, Counters, Period, SampledDevice

_SAMPLE, _CELL_KM = 400, 1500  # so many devices, in the fullest cell of about a beam's size
_FAIR_CHANCE_S = 40.0  # without barring
_MEMORY_S = 2400.0  # of periods


def restart(state: State, registered_s: Array) -> None:
    periods, position_km = state.periods, state.devices.position_km
    cells = np.floor(position_km[:, :: 1 + len(registered_s) // 4096] / _CELL_KM).astype(int)
    counts = np.unique(np.array([1, 64, 4096]) @ cells, return_counts=True)[1]
    stride = 1 + int(len(registered_s) * counts.max() / counts.sum()) // _SAMPLE
    devices = np.arange(stride // 2, len(registered_s), stride)
    periods.sample = sample = SampledDevice.zeros(len(devices))
    sample["position_km"][:], sample["number"][:] = position_km[:, devices].T, devices
    sample["packets_per_s"][:] = 1 / registered_s[devices]
    for record in (periods.memory, periods.forecast):
        clear(record)
    periods.progress.weight = len(registered_s) / len(devices)


@inline
def offsets(period: Period, one: SampledDevice) -> tuple[float, float]:
    """Ahead of the beam's middle at the period's start, and to its side, in radii of the beam."""
    x, y = one.position_km[0] - period.centre_km[0], one.position_km[1] - period.centre_km[1]
    z = one.position_km[2] - period.centre_km[2]
    if x * x + y * y + z * z > (3 * period.radius_km) ** 2:
        return 0.0, math.inf
    ahead_km = x * period.along[0] + y * period.along[1] + z * period.along[2]
    aside_km = x * period.across[0] + y * period.across[1] + z * period.across[2]
    return ahead_km / period.radius_km, abs(aside_km) / period.radius_km


@inline
def nearest(ahead: float, aside: float, first: float, last: float) -> float:
    """Return how near the beam's middle comes, while it travels from `first` to `last`."""
    short = max(first - ahead, ahead - last, 0.0)
    return math.sqrt(short * short + aside * aside)


@inline
def chance_of_data(one: SampledDevice, now_s: float) -> float:
    return min(max(one.packets_per_s * (now_s - one.since_s), 0.0), 1.0)


@compiled
def _discount_the_silent(state: State, period: Period, counted: Counters) -> None:
    """By each device's chance to have got through, which also gives the connections to expect."""
    periods, end_s = state.periods, period.start_s + period.length_s
    nominal, level = periods.nominal, periods.levels[period.satellite]
    # These got no RAR because the downlink was full.
    crowded_out = counted.unanswered * (counted.downlink_use / counted.phases) ** 4
    through = min(counted.open_share * state.settings.slot_s / _FAIR_CHANCE_S, 1.0)
    through *= (counted.connections + 1) / (counted.connections + crowded_out + 1)
    for one in periods.sample:
        ahead, aside = offsets(period, one)
        offset = nearest(ahead, aside, 0.0, period.travel_km / period.radius_km)
        if offset < 1:
            ring, chance = int(offset * RINGS), 0.0
            for barred in range(3):
                passing = min(nominal.admitted[ring, level], nominal.in_class[ring, barred])
                chance += through * passing * counted.barred_coverage[barred] / counted.phases
            holding = chance_of_data(one, end_s)
            counted.expected += periods.progress.weight * holding * chance
            counted.expected_cost_s += (
                periods.progress.weight * holding * chance * nominal.cost_s[ring]
            )
            one.since_s = max(one.since_s, end_s - (1 - chance) * (end_s - one.since_s))


@inline
def _remember(state: State, counted: Counters) -> None:
    memory, slot_s = state.periods.memory, state.settings.slot_s
    kept = math.exp(-counted.phases * slot_s / _MEMORY_S)
    memory.seconds = kept * memory.seconds + counted.phases * slot_s
    memory.used_s = kept * memory.used_s + counted.downlink_use * slot_s
    memory.connections = kept * memory.connections + counted.connections
    memory.bits = kept * memory.bits + counted.bits
    memory.expected = kept * memory.expected + counted.expected
    memory.expected_cost_s = kept * memory.expected_cost_s + counted.expected_cost_s


@stage
def learn(state: State) -> None:
    """Learn from a period's counters, once its phases have run."""
    periods, place = state.periods, state.periods.progress
    if place.taken == 0 or not periods.timetable[place.taken - 1].is_last:
        return
    for number in range(place.settled, place.taken):
        period = periods.timetable[number]
        _discount_the_silent(state, period, periods.counters[period.satellite])
        _remember(state, periods.counters[period.satellite])
    place.settled = place.taken
    for one in periods.sample:
        if state.devices.sent_bits[one.number] > one.sent_bits:
            one.sent_bits, one.since_s = state.devices.sent_bits[one.number], state.run.now_s
