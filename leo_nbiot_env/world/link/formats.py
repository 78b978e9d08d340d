"""Link adaptation: the MCS, repetitions and resource units that take the least air time.

Each pair of an MCS and a number of repetitions needs a certain SNR. Those needs cut the SNR into
classes, within which the same pairs work. So the best format is looked up, by class and buffer.
"""

from functools import lru_cache

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, Int, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import Records
from leo_nbiot_env.scenario import Radio, Scenario
from leo_nbiot_env.standard import (
    BLOCK_BITS,
    MAX_BLOCK_BITS,
    MAX_MCS,
    NB1_BLOCK_BITS,
    RU_COUNTS,
    RU_SUBFRAMES,
    block_column,
)
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.radio import BUFFER_SIZES, Format
from leo_nbiot_env.world.candidates import held_bytes

_HELD_BITS = 8 * np.arange(BUFFER_SIZES)


def choose(scenario: Scenario) -> list[Stage]:
    """Size each candidate's grant anew, where the radio is not the paper's."""
    classify = _class_by_snr if scenario.radio.max_repetitions > 1 else _class_by_mcs
    return [classify, _size_grants] if scenario.chooses_formats else []


def _by_buffer(radio: Radio, longest: int, mcs: int, repetitions: int, required_db: float) -> Array:
    """For each buffer: the shortest block that holds it, else the largest that is allowed."""
    formats = np.zeros(BUFFER_SIZES, Format.dtype())
    largest = NB1_BLOCK_BITS if radio.device_category == "NB1" else MAX_BLOCK_BITS
    subframes = RU_COUNTS * RU_SUBFRAMES * radio.stretch * repetitions
    allowed = np.sum((BLOCK_BITS[mcs] <= largest) & (subframes <= longest))
    columns = np.minimum(block_column(mcs, _HELD_BITS), allowed - 1)
    formats["subframes"], formats["block_bits"] = subframes[columns], BLOCK_BITS[mcs, columns]
    formats["mcs"], formats["repetitions"] = mcs, repetitions
    formats["required_snr"] = 10 ** (required_db / 10)
    return formats


def menu(scenario: Scenario) -> tuple[Array, Records[Format]]:
    """The fields `class_snr` and `formats` of a `RadioState`."""
    if not scenario.chooses_formats:
        return np.zeros(0, f32), Format.zeros(0)
    gains_db = tuple(scenario.link.gains_db(scenario.radio.max_repetitions).items())
    return _menu(scenario.radio, scenario.longest_grant, scenario.link.required_snr_db, gains_db)


@lru_cache(maxsize=8)
def _menu(
    radio: Radio, longest: int, once_db: tuple[float, ...], gains_db: tuple[tuple[int, float], ...]
) -> tuple[Array, Records[Format]]:
    """Kept, since the missions that a scenario draws all have one radio."""
    required_db = np.array(once_db)
    needs_db = {repetitions: required_db - gain_db for repetitions, gain_db in gains_db}
    if len(needs_db) == 1:
        classes_db = required_db
        best = [_by_buffer(radio, longest, mcs, 1, required_db[mcs]) for mcs in range(MAX_MCS + 1)]
    else:
        classes_db = np.unique(list(needs_db.values()))
        best = [_least_air_time(radio, longest, needs_db, snr_db) for snr_db in classes_db]
    formats = Format.zeros(len(best) * BUFFER_SIZES)
    formats[:] = np.concatenate(best)
    return (10 ** (classes_db / 10)).astype(f32), formats


def _least_air_time(radio: Radio, longest: int, needs_db: dict[int, Array], snr_db: float) -> Array:
    """For each buffer, the format that delivers most in a subframe. A tie goes to the first."""
    highest = {times: int(np.sum(needs <= snr_db)) - 1 for times, needs in needs_db.items()}
    options = np.stack(
        [
            _by_buffer(radio, longest, mcs, times, needs_db[times][mcs])
            for times, mcs in highest.items()
            if mcs >= 0
        ]
    )
    rates = np.minimum(options["block_bits"], _HELD_BITS) / options["subframes"]
    return np.asarray(options[rates.argmax(axis=0), np.arange(BUFFER_SIZES)])


@inline
def format_for(state: State, row: Int, buffer_bits: np.float32) -> Format:
    place = np.int64(state.table.link_class[row]) * BUFFER_SIZES + held_bytes(buffer_bits)
    return state.radio.formats[np.uint64(place)]


@stage
def _class_by_mcs(state: State) -> None:
    for row in range(state.run.candidates):
        state.table.link_class[row] = state.table.mcs[row]


@stage
def _class_by_snr(state: State) -> None:
    table, count, class_snr = state.table, state.run.candidates, state.radio.class_snr
    for row in range(count):
        table.link_class[row] = 0
    for number in range(1, len(class_snr)):
        least = class_snr[number]
        for row in range(count):
            table.link_class[row] += table.snr[row] >= least


@stage
def _size_grants(state: State) -> None:
    table = state.table
    for row in range(state.run.candidates):
        chosen = format_for(state, row, table.buffer_bits[row])
        table.subframes[row], table.block_bits[row] = chosen.subframes, chosen.block_bits
        table.bits[row] = np.int32(min(f32(chosen.block_bits), table.buffer_bits[row]))
