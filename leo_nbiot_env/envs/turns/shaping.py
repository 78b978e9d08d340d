"""Mission-v1's reward: the growth of the lead over a constant action on the same packets.

    lead = standing − the constant's standing after as many turns
    standing = return so far + pay that is promised to packets on board

What the beam passes over, and what the devices there hold, decides most of a turn's pay. The
constant meets the same, so the lead leaves what the action did. The promise is 0 at the start and
at the end, and the constant's standing depends on no action. So an episode's rewards sum to its
return less a number that the seed fixes, times `LEAD_SCALE`.
"""

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.rewards import REWARD_SCALE
from leo_nbiot_env.state import State
from leo_nbiot_env.state.service import TIME_BINS
from leo_nbiot_env.world.outcome.deliveries import worth

# A turn moves the lead by hundredths of a point, which the noise of a new critic would drown.
LEAD_SCALE = 100.0
_EFFICIENCY = 0.5  # that a packet on board is expected to be paid for


def restart(state: State, reward: str) -> None:
    books = state.turns.shaping
    clear(books)
    books.is_on, books.scale = reward != "plain", LEAD_SCALE if reward == "lead" else 1.0
    state.turns.promises = np.zeros(len(state.ground.last_journey))


@inline
def _promise(state: State, delay_s: float) -> float:
    weights, is_on_time = state.run.preference, delay_s <= state.service.settings.target_delay_s
    pay = weights[0] * is_on_time + weights[1] * worth(state, delay_s) + weights[2] * _EFFICIENCY
    return float(pay if delay_s <= state.traffic.deadline_s else 0.0)


@compiled
def _follow_packets(state: State) -> None:
    books, promises = state.turns.shaping, state.turns.promises
    ground, settings = state.ground, state.settings
    for number in range(books.journeys, ground.progress.journeys):
        journey = ground.journeys[number]
        if journey.ground_slot < len(promises):
            arrival_s = settings.head_start_s + (journey.ground_slot + 1) * settings.slot_s
            promised = _promise(state, arrival_s - journey.born_s)
            promises[journey.ground_slot] += promised
            books.promised += promised
    for slot in range(books.landed_slots, ground.progress.landed_slots):
        books.promised -= promises[slot]
    books.journeys, books.landed_slots = ground.progress.journeys, ground.progress.landed_slots


@stage
def pay(state: State) -> None:
    """Once the plain reward is written."""
    turns, run, outcome, books = state.turns, state.run, state.outcome, state.turns.shaping
    outcome.plain_return = 0.0
    for kpi in range(3):
        outcome.plain_return += run.preference[kpi] * run.potential[kpi]
    books.standing = outcome.plain_return
    if books.is_on and state.service.census.is_taken and turns.place.taken and not outcome.ended:
        _follow_packets(state)
        packets = max(state.service.census.packets[TIME_BINS - 1], 1.0)
        books.standing += REWARD_SCALE * books.promised / packets
    lead = books.scale * (books.standing - turns.baseline[turns.place.taken])
    outcome.reward, books.lead = lead - books.lead, lead
