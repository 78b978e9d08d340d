"""The messages that follow a preamble: the RAR, Msg3, Msg4, and in the end the release.

TS 36.321, 5.1.4 and 5.1.5. A connection pays for all of them when it is set up.
"""

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.standard import ACK_SUBFRAMES, MSG3_BITS
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import Rars
from leo_nbiot_env.state.radio import BUFFER_SIZES
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.outcome import energy

_MOST_FOR_MSG3 = 0.25  # of a phase


@inline
def signal(state: State, device: np.uint32, sent_ms: float, heard_ms: float) -> None:
    state.cell.totals.sent_ms += sent_ms
    state.cell.totals.heard_ms += heard_ms
    energy.signal(state, device, sent_ms, heard_ms)


@inline
def _uplink_subframes(state: State, row: int) -> tuple[int, int]:
    """For Msg3, which may take several blocks on the weakest links, and for an acknowledgement."""
    link_class = downlink.class_of(state.radio.class_snr, state.table.snr[row])
    chosen = state.radio.formats[link_class * BUFFER_SIZES + MSG3_BITS // 8]
    msg3 = chosen.subframes * -(-MSG3_BITS // chosen.block_bits)
    if not state.downlink.rules.acknowledgements:
        return msg3, 0
    return msg3, ACK_SUBFRAMES * state.settings.stretch * chosen.repetitions


@inline
def _message_for(state: State, rars: Rars, price_class: int) -> tuple[int, int, int]:
    """The responses that a message would then hold, its class, and the subframes that this adds.

    A response joins its opportunity's latest RAR (TS 36.321, 6.1.5), unless its own is cheaper.
    """
    shared = state.downlink.shared
    if 0 < rars.responses < shared.shape[1]:
        weakest = min(price_class, rars.weakest_class)
        more = shared[weakest, rars.responses] - shared[rars.weakest_class, rars.responses - 1]
        if more <= shared[price_class, 0]:
            return rars.responses + 1, weakest, more
    return 1, price_class, shared[price_class, 0]


@compiled
def _send_rar(state: State, rars: Rars, row: int, price_class: int, has_collided: bool) -> int:
    """Respond, if there is room for all that a connection needs up to its first grant.

    Returns the subframes that were granted for Msg3, or 0. A collision shows only when that fails.
    A buffer that fits into edt-TBS goes by EDT (TS 36.331, 5.3.3.1b).
    """
    settings, cell, device = state.settings, state.cell, np.uint32(state.table.device[row])
    reserved, budget = cell.reserved, state.downlink.budget
    price = state.downlink.prices[price_class]
    is_edt = state.devices.buffer_bits[device] + MSG3_BITS <= cell.settings.early_data_bits
    grant, release = (0, 0) if is_edt else (price.grant, price.release)
    responses, weakest, response = _message_for(state, rars, price_class)
    msg3, acknowledgement = _uplink_subframes(state, row)
    sent = msg3 + acknowledgement * (2 if release else 1)
    later = price.early_msg4 if is_edt else price.msg4 + release
    grid = settings.phase_subframes * settings.subcarriers
    reserved.asked += response + later + grant
    if budget.spent + reserved.promised + response + later + grant > budget.each_phase:
        return 0
    if reserved.msg3_subframes > 0 and reserved.msg3_subframes + sent > _MOST_FOR_MSG3 * grid:
        return 0
    rars.responses, rars.weakest_class = responses, weakest
    rars.reach = max(rars.reach, price.response)
    budget.spent += response
    if has_collided:
        reserved.msg3_subframes += msg3
        return msg3
    budget.spent += later
    reserved.promised += grant
    reserved.msg3_subframes += sent
    if is_edt:
        cell.ues[device].early_slot = state.run.slot
    signal(state, device, sent, state.downlink.shared[weakest, responses - 1] + later)
    return msg3


@inline
def respond(state: State, rars: Rars, row: int, has_collided: bool) -> int:
    """To a preamble that was detected. Returns the subframes for Msg3, or 0 if no RAR was sent.

    Without a downlink every RAR is sent, for nothing.
    """
    if len(state.downlink.prices) == 0:
        rars.reach = 0
        return 1
    price_class = downlink.class_of(state.downlink.class_snr, state.table.snr[row])
    msg3 = _send_rar(state, rars, row, price_class, has_collided)
    if msg3 == 0:
        rars.unanswered_class = min(rars.unanswered_class, price_class)
    return msg3


@inline
def send_backoff_alone(state: State, rars: Rars) -> None:
    """A RAR may hold nothing but the BI (TS 36.321, 6.1.5). It goes out if there is room, and if
    a device that was detected could decode no other."""
    if rars.unanswered_class < len(state.downlink.prices):
        price, budget = state.downlink.prices[rars.unanswered_class], state.downlink.budget
        subframes = 2 * price.grant  # the NPDCCH, and the smallest transport block
        has_room = budget.spent + state.cell.reserved.promised + subframes <= budget.each_phase
        if has_room and price.response > rars.reach:
            budget.spent += subframes
            rars.reach = price.response


@inline
def decodes_a_rar(state: State, rars: Rars, row: int) -> bool:
    """Any of its opportunity and carrier, which then sets its back-off (TS 36.321, 5.1.4)."""
    own = downlink.price_for(state, row).response if len(state.downlink.prices) else 0
    return own <= rars.reach
