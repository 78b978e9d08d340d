"""Who competes for this phase, and the grant that each would get."""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Int, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import first_at_least, select
from leo_nbiot_env.standard import (
    BLOCK_BITS,
    MAX_BLOCK_BITS,
    MAX_MCS,
    RU_COUNTS,
    RU_SUBFRAMES,
    block_column,
)
from leo_nbiot_env.state import State, Table


def _grant_table() -> np.ndarray:
    """By MCS · 256 + buffer bytes: the block's bits · 256 + its subframes."""
    rows = []
    for mcs in range(MAX_MCS + 1):
        columns = block_column(mcs, 8 * np.arange(256))
        rows.append(BLOCK_BITS[mcs, columns] * 256 + RU_COUNTS[columns] * RU_SUBFRAMES)
    return np.concatenate(rows).astype(np.int32)


_GRANTS = _grant_table()
_CHUNK = 1024  # rows that stay in the nearest cache while several loops pass over them


@inline
def held_bytes(buffer_bits: np.float32) -> int:
    """As far as they matter to a block. Buffers are whole bytes."""
    return int(np.int32(min(buffer_bits, f32(MAX_BLOCK_BITS))) >> 3)


@inline
def block_bits(table: Table, row: Int) -> int:
    return int(np.int64(table.block_bits[row]))


@compiled
def keep_flagged(state: State) -> None:
    """Close the table up over the rows that are not `admitted`."""
    run, table, kept = state.run, state.table, state.scratch.order
    run.candidates = select(table.admitted, run.candidates, 0, kept)
    for row in range(run.candidates):
        old = np.uint32(kept[row])
        table.device[row], table.group[row] = table.device[old], table.group[old]
        table.mcs[row], table.best_mcs[row] = table.mcs[old], table.best_mcs[old]
        table.along_km[row], table.across_km[row] = table.along_km[old], table.across_km[old]
        table.time_left[row], table.snr[row] = table.time_left[old], table.snr[old]
        table.below_km[row] = table.below_km[old]


@stage
def take_reports(state: State) -> None:
    """Read each candidate's buffer, and size its grant: the shortest that holds it, else 10 RUs."""
    run, devices, table, lookups = state.run, state.devices, state.table, state.scratch.spare
    for first in range(0, run.candidates, _CHUNK):
        stop = min(first + _CHUNK, run.candidates)
        listed, mcs, bits = table.device[first:stop], table.mcs[first:stop], table.bits[first:stop]
        held, sent = table.buffer_bits[first:stop], table.sent_bits[first:stop]
        subframes, block_bits = table.subframes[first:stop], table.block_bits[first:stop]
        for row in range(len(listed)):
            device = np.uint32(listed[row])
            held[row], sent[row] = devices.buffer_bits[device], devices.sent_bits[device]
        for row in range(len(listed)):
            lookups[row] = np.int32(mcs[row]) * 256 + held_bytes(held[row])
        for row in range(len(listed)):
            lookups[row] = _GRANTS[np.uint32(lookups[row])]
        for row in range(len(listed)):
            bits[row] = np.int32(min(f32(np.int32(lookups[row] >> 8)), held[row]))
            subframes[row], block_bits[row] = lookups[row] & 255, lookups[row] >> 8
    for group in range(run.groups + 1):
        run.group_start[group] = first_at_least(table.group[: run.candidates], group)
