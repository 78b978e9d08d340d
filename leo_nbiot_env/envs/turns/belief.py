"""What the network believes of the devices that it cannot hear, from a sample of the fleet.

A device is expected to hold what its registered rate has made since a certain time. That time
moves up when the device is served, and also when it had a fair chance and stayed silent.
"""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.state import State
from leo_nbiot_env.state.turns import RINGS, Tally, Turn, Watched

_SAMPLE, _CELL_KM = 400, 1500  # so many devices, in the fullest cell of about a beam's size
_FAIR_CHANCE_S = 40.0  # at an open gate
_MEMORY_S = 2400.0  # of turns


def restart(state: State, registered_s: Array) -> None:
    turns, position_km = state.turns, state.devices.position_km
    cells = np.floor(position_km[:, :: 1 + len(registered_s) // 4096] / _CELL_KM).astype(int)
    counts = np.unique(np.array([1, 64, 4096]) @ cells, return_counts=True)[1]
    stride = 1 + int(len(registered_s) * counts.max() / counts.sum()) // _SAMPLE
    devices = np.arange(stride // 2, len(registered_s), stride)
    turns.sample = sample = Watched.zeros(len(devices))
    sample["position_km"][:], sample["number"][:] = position_km[:, devices].T, devices
    sample["packets_per_s"][:] = 1 / registered_s[devices]
    for record in (turns.place, turns.memory, turns.briefing):
        clear(record)
    turns.tallies[:], turns.place.weight = 0, len(registered_s) / len(devices)


@inline
def offsets(turn: Turn, one: Watched) -> tuple[float, float]:
    """Ahead of the beam's middle at the turn's start, and to its side, in radii of the beam."""
    x, y = one.position_km[0] - turn.centre_km[0], one.position_km[1] - turn.centre_km[1]
    z = one.position_km[2] - turn.centre_km[2]
    if x * x + y * y + z * z > (3 * turn.radius_km) ** 2:
        return 0.0, math.inf
    ahead_km = x * turn.along[0] + y * turn.along[1] + z * turn.along[2]
    aside_km = x * turn.across[0] + y * turn.across[1] + z * turn.across[2]
    return ahead_km / turn.radius_km, abs(aside_km) / turn.radius_km


@inline
def nearest(ahead: float, aside: float, first: float, last: float) -> float:
    """How near the beam's middle comes, while it travels from `first` to `last`."""
    short = max(first - ahead, ahead - last, 0.0)
    return math.sqrt(short * short + aside * aside)


@inline
def chance_of_data(one: Watched, now_s: float) -> float:
    return min(max(one.packets_per_s * (now_s - one.since_s), 0.0), 1.0)


@stage
def begin_tally(state: State) -> None:
    """Once a turn's action is taken."""
    tally = state.turns.tallies[state.turns.turns[state.turns.place.taken - 1].satellite]
    tally.phases, tally.barred_coverage[:] = 0, 0
    tally.downlink_use = tally.downlink_asked = tally.preamble_load = tally.open_share = 0.0
    tally.uplink_use = tally.connections = tally.unanswered = tally.bits = 0.0
    tally.expected = tally.expected_cost_s = 0.0


@stage
def tally_phase(state: State) -> None:
    """After sending."""
    run, cell, budget = state.run, state.cell, state.downlink.budget
    tally, levers = state.turns.tallies[run.satellite], cell.in_force[run.satellite]
    tally.phases += 1
    tally.downlink_use += budget.last_spent / max(budget.each_phase, 1)
    tally.downlink_asked += cell.room.asked / max(budget.each_phase, 1)
    tally.preamble_load += cell.beams[run.satellite].preamble_load
    tally.open_share += levers.open_share
    tally.barred_coverage[levers.barred_coverage_classes] += 1
    tally.uplink_use += run.last_grid_use
    tally.connections += state.access.phase.successes
    tally.unanswered += cell.phase.unanswered
    for place in range(run.grants):
        tally.bits += state.grants[place].bits


@compiled
def _discount_the_silent(state: State, turn: Turn, tally: Tally) -> None:
    """By each device's chance to have got through, which also gives the connections to expect."""
    turns, end_s = state.turns, turn.start_s + turn.length_s
    nominal, reflex = turns.nominal, turns.reflexes[turn.satellite]
    crowded_out = tally.unanswered * (tally.downlink_use / tally.phases) ** 4  # and not too dear
    through = min(tally.open_share * state.settings.slot_s / _FAIR_CHANCE_S, 1.0)
    through *= (tally.connections + 1) / (tally.connections + crowded_out + 1)
    for one in turns.sample:
        ahead, aside = offsets(turn, one)
        offset = nearest(ahead, aside, 0.0, turn.travel_km / turn.radius_km)
        if offset < 1:
            ring, chance = int(offset * RINGS), 0.0
            for barred in range(3):
                passing = min(nominal.admitted[ring, reflex.level], nominal.in_class[ring, barred])
                passing = min(passing, nominal.answered[ring, reflex.answers])
                chance += through * passing * tally.barred_coverage[barred] / tally.phases
            holding = chance_of_data(one, end_s)
            tally.expected += turns.place.weight * holding * chance
            tally.expected_cost_s += turns.place.weight * holding * chance * nominal.cost_s[ring]
            one.since_s = max(one.since_s, end_s - (1 - chance) * (end_s - one.since_s))


@inline
def _remember(state: State, tally: Tally) -> None:
    memory, slot_s = state.turns.memory, state.settings.slot_s
    kept = math.exp(-tally.phases * slot_s / _MEMORY_S)
    memory.seconds = kept * memory.seconds + tally.phases * slot_s
    memory.used_s = kept * memory.used_s + tally.downlink_use * slot_s
    memory.connections = kept * memory.connections + tally.connections
    memory.bits = kept * memory.bits + tally.bits
    memory.expected = kept * memory.expected + tally.expected
    memory.expected_cost_s = kept * memory.expected_cost_s + tally.expected_cost_s


@stage
def learn(state: State) -> None:
    """From the turns of a period, once its phases are flown."""
    turns, place = state.turns, state.turns.place
    if not turns.turns[place.taken - 1].flies:
        return
    for number in range(place.settled, place.taken):
        turn = turns.turns[number]
        _discount_the_silent(state, turn, turns.tallies[turn.satellite])
        _remember(state, turns.tallies[turn.satellite])
    place.settled = place.taken
    for one in turns.sample:
        if state.devices.sent_bits[one.number] > one.sent_bits:
            one.sent_bits, one.since_s = state.devices.sent_bits[one.number], state.run.now_s
