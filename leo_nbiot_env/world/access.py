"""Random access on the NPRACH: barring, collisions and back-off."""

import numpy as np

from leo_nbiot_env.jit import Array, Record, stage
from leo_nbiot_env.schedulers.ranking import Scratch
from leo_nbiot_env.state import Table
from leo_nbiot_env.world import chance

_FIELD = np.uint64((1 << 21) - 1)  # one draw is cut into three numbers of 21 bits


@stage
def contend(
    settings: Record, run: Record, table: Table, ready_slot: Array, scratch: Scratch
) -> None:
    """Let the flagged devices contend, and leave flagged those that got through.

    A device that is not barred picks one preamble of one opportunity. It gets through if nobody
    else picked the same; otherwise it sits out a random number of phases.
    """
    slots, picks, flags = run.opportunities * settings.preambles, scratch.counts, scratch.flags
    for slot in range(slots):
        picks[slot] = 0
    run.attempts = run.collided_slots = 0
    for row in range(run.candidates):
        luck = chance.draw(run.seed, chance.ACCESS, table.device[row], run.step)
        flags[row] &= (luck & _FIELD) >= run.barring * (1 << 21)
        if flags[row]:
            scratch.order[row] = np.int64(luck >> np.uint64(21) & _FIELD) * slots >> 21
            scratch.spare[row] = (
                np.int64(luck >> np.uint64(43)) * (settings.backoff_slots + 1) >> 21
            )
            picks[scratch.order[row]] += 1
            run.attempts += 1
            run.collided_slots += picks[scratch.order[row]] == 2
    for row in range(run.candidates):
        if flags[row] and picks[scratch.order[row]] > 1:
            flags[row] = 0
            ready_slot[table.device[row]] = run.slot + 1 + scratch.spare[row]
        run.total_successes += flags[row]
    run.total_attempts += run.attempts
