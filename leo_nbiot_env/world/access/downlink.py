"""The downlink: one budget of subframes in each phase, which all signalling spends.

A message costs its shortest block times the repetitions that its device needs. Those needs cut
the SNR into classes, so a device's prices are looked up.
"""

from collections.abc import Sequence

import numpy as np

from leo_nbiot_env.compiled.jit import Array, Int, entry, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.packing import list_granted
from leo_nbiot_env.schedulers.ranking import sort_by_ratio
from leo_nbiot_env.standard import BLOCK_BITS, MAX_MCS, MSG3_BITS, MULTI_TONE_SNR_DB, RU_COUNTS
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.downlink import DownlinkState, Price
from leo_nbiot_env.world.link import budget

_MOST_DOUBLINGS = 11  # 2,048 repetitions
_DCI_BITS = 16  # on the NPDCCH, which is as long as the smallest block, once both have their CRC
_BI_BITS = 8  # the back-off indicator's subheader in a RAR (TS 36.321, 6.1.5)
# RRCEarlyDataComplete (TS 36.331, 5.3.3.4b): the contention identity, and our guess for the rest.
_EARLY_MSG4_BITS = 48 + 32
OUT_OF_REACH = 1 << 24  # the price of a message that no repetitions can carry


def _needs_db(scenario: Scenario) -> Array:
    """(MCS, doublings): the uplink's SNR at which the downlink carries that format."""
    assert scenario.downlink
    steps_db = np.array(scenario.link.repetition_gain_db)
    gains_db = np.cumsum([0, *np.pad(steps_db, (0, _MOST_DOUBLINGS - len(steps_db)), "edge")])
    once_db = np.array(MULTI_TONE_SNR_DB[: MAX_MCS + 1]) + scenario.downlink.margin_db
    return np.asarray(once_db[:, None] - gains_db - budget.downlink_lead_db(scenario))


def _subframes(bits: int, works: Array) -> Array:
    """The least for a message, in each class. `works` is (classes, MCS, doublings)."""
    rows = BLOCK_BITS[: MAX_MCS + 1]
    blocks = -(-bits // rows[:, -1])
    once = blocks * RU_COUNTS[(rows * blocks[:, None] < bits).sum(axis=1)]
    lengths = once[:, None] << np.arange(_MOST_DOUBLINGS + 1)
    return np.asarray(np.where(works, lengths, OUT_OF_REACH).min(axis=(1, 2)))


def message_subframes(scenario: Scenario, snr_db: float, bits: int) -> int:
    """For one message at this SNR of the downlink, without its NPDCCH."""
    works = _needs_db(scenario) <= snr_db - budget.downlink_lead_db(scenario)
    return int(_subframes(bits, works[None])[0])


def new_downlink(scenario: Scenario) -> DownlinkState:
    if not (settings := scenario.downlink):
        return DownlinkState.zeros(0)
    needs_db = _needs_db(scenario)
    classes_db = np.unique(np.append(needs_db, -np.inf))
    works, prices = needs_db <= classes_db[:, None, None], Price.zeros(len(classes_db))
    prices["grant"] = npdcch = _subframes(_DCI_BITS, works)
    prices["response"] = npdcch + _subframes(_BI_BITS + settings.response_bits, works)
    prices["early_msg4"] = npdcch + _subframes(min(settings.msg4_bits, _EARLY_MSG4_BITS), works)
    prices["msg4"] = npdcch + _subframes(settings.msg4_bits, works)
    if settings.release_bits:
        prices["release"] = npdcch + _subframes(settings.release_bits, works)
    sizes = _BI_BITS + settings.response_bits * np.arange(1, settings.responses_per_message + 1)
    shared = [  # responses cannot be split over blocks
        npdcch + _subframes(bits, works & (BLOCK_BITS[: MAX_MCS + 1, -1:] >= bits))
        for bits in sizes.tolist()
    ]
    state = DownlinkState.zeros(
        0,
        class_snr=(10 ** (classes_db / 10)).astype(np.float32),
        prices=prices,
        shared=np.stack(shared, axis=1).astype(np.int32),
    )
    state.rules.answers_collisions = settings.answers_collisions
    state.rules.acknowledgements = settings.acknowledgements
    return state


def restart(scenario: Scenario, state: DownlinkState) -> None:
    clear(state.budget)
    if scenario.downlink:
        each_phase = scenario.downlink_subframes_per_s * scenario.radio.slot_s
        state.budget.each_phase = int(each_phase + 1e-6)


def subframes_for(state: DownlinkState, messages: Sequence[str], snr_db: Array) -> Array:
    """What these fields of a `Price` come to together, at each SNR."""
    classes = np.searchsorted(state.class_snr, 10 ** (snr_db / 10), "right") - 1
    return np.asarray(sum(state.prices[name][classes.clip(0)] for name in messages))


def to_get_through(scenario: Scenario, state: DownlinkState, snr_db: Array, bits: Array) -> Array:
    """The subframes that devices with these SNRs and buffers need in one phase, to send at all."""
    if not scenario.access:
        return subframes_for(state, ("grant",), snr_db)
    return np.where(
        bits + MSG3_BITS <= scenario.access.early_data_bits,
        subframes_for(state, ("response", "early_msg4"), snr_db),
        subframes_for(state, ("response", "msg4", "release", "grant"), snr_db),
    )


def pay_for_grants(scenario: Scenario) -> list[Stage]:
    """After packing."""
    return [_pay_best_first] if scenario.downlink else []


def close_accounts(scenario: Scenario) -> list[Stage]:
    return [_close_accounts] if scenario.downlink else []


@inline
def class_of(class_snr: Array, snr: np.float32) -> int:
    """The last class whose least SNR is met, or else the first."""
    found, count = 0, len(class_snr)
    while count > 1:
        half = count >> 1
        found += half if class_snr[found + half] <= snr else 0
        count -= half
    return found


@inline
def price_for(state: State, row: Int) -> Price:
    return state.downlink.prices[class_of(state.downlink.class_snr, state.table.snr[row])]


@inline
def grant_subframes(state: State, row: Int) -> int:
    return price_for(state, row).grant if len(state.downlink.prices) else 0


@inline
def first_grant_subframes(state: State, row: Int) -> int:
    """EDT needs no grant of its own (TS 36.331, 5.3.3.1b)."""
    ues, device = state.cell.ues, np.uint32(state.table.device[row])
    is_edt = len(ues) > 0 and ues[device].early_slot == state.run.slot
    return 0 if is_edt else grant_subframes(state, row)


@inline
def try_to_spend(state: State, subframes: int) -> bool:
    found = state.downlink.budget
    affordable = found.spent + subframes <= found.each_phase
    found.spent += subframes * affordable
    return affordable


@stage
def _pay_best_first(state: State) -> None:
    """Withdraw each grant that the budget no longer covers."""
    table, scratch, granted = state.table, state.scratch, list_granted(state)
    sort_by_ratio(table.profit, table.subframes, granted, scratch)
    for place in range(granted):
        if not try_to_spend(state, first_grant_subframes(state, scratch.order[place])):
            table.subcarrier[scratch.order[place]] = -1
            state.downlink.budget.refused_grants += 1


@stage
def _close_accounts(state: State) -> None:
    found = state.downlink.budget
    found.total_spent += found.spent
    found.last_spent, found.spent = found.spent, 0


@entry
def write_first_grant_subframes(state: State, out: Array) -> None:
    for row in range(state.run.candidates):
        out[row] = first_grant_subframes(state, row)
