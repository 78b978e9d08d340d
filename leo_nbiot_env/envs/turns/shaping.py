"""Mission-v1's reward: the growth of the lead over a constant action on the same packets.

    lead = standing − the constant's standing after as many turns
    standing = return so far + pay that is promised to packets on board − loan

Most packets that are sent now would otherwise have gone in a later pass. The loan takes back a
part of their pay, and returns it as they age, so that a wise wait is not punished. The promise and
the loan are 0 at the start and at the end, and the constant's standing depends on no action. So
an episode's rewards sum to its return less a number that the seed fixes.
"""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.rewards import REWARD_SCALE
from leo_nbiot_env.state import State
from leo_nbiot_env.state.service import TIME_BINS
from leo_nbiot_env.world.outcome.deliveries import worth

_LOAN = 0.7  # of a new packet's share of the return
_REPAYMENT_S = 900.0  # the loan shrinks to nothing over about this time before the last turn
_EFFICIENCY = 0.5  # that a packet on board is expected to be paid for


def restart(state: State, is_on: bool) -> None:
    clear(state.turns.shaping)
    state.turns.shaping.is_on, state.turns.shaping.loan = is_on, _LOAN
    state.turns.promises = np.zeros(len(state.ground.last_journey))


@inline
def _promise(state: State, delay_s: float) -> float:
    weights, is_on_time = state.run.preference, delay_s <= state.service.settings.target_delay_s
    pay = weights[0] * is_on_time + weights[1] * worth(state, delay_s) + weights[2] * _EFFICIENCY
    return float(pay if delay_s <= state.traffic.deadline_s else 0.0)


@compiled
def _follow_packets(state: State) -> None:
    books, promises, ground, settings = (
        state.turns.shaping,
        state.turns.promises,
        state.ground,
        state.settings,
    )
    now_s = state.run.now_s
    books.worth, books.at_s = books.worth * worth(state, now_s - books.at_s), now_s
    for number in range(books.journeys, ground.progress.journeys):
        journey = ground.journeys[number]
        books.worth += worth(state, now_s - journey.born_s)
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
        left_s = max(turns.turns[len(turns.turns) - 1].start_s - run.now_s, 0.0)
        loan = books.loan * books.worth * (1 - math.exp(-left_s / _REPAYMENT_S))
        packets = max(state.service.census.packets[TIME_BINS - 1], 1.0)
        books.standing += REWARD_SCALE * (books.promised - loan) / packets
    lead = books.standing - turns.baseline[turns.place.taken]
    outcome.reward, books.lead = lead - books.lead, lead
