"""The simple model of random access, in which devices contend anew in each phase."""

import numpy as np

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State
from leo_nbiot_env.world import chance

MAX_ACCESS_SLOTS = 48 * 400  # preambles in a phase
_FIELD = np.uint64((1 << 21) - 1)  # one draw is cut into three numbers of 21 bits


@stage
def contend(state: State) -> None:
    """Let the admitted devices contend, and keep those that got through.

    A device that is not barred picks one preamble of one opportunity. It gets through if nobody
    else picked the same; otherwise it sits out a random number of phases.
    """
    run, table, access = state.run, state.table, state.access
    settings, window, phase, pickers = access.settings, access.window, access.phase, access.pickers
    slots, admitted = window.opportunities * settings.preambles, table.admitted
    picked, backoff = state.scratch.order, state.scratch.spare
    taken = window.opportunities * int(settings.opportunity_subframes)
    run.data_subframes = state.settings.phase_subframes - taken
    for slot in range(slots):
        pickers[slot] = 0
    phase.attempts = phase.successes = phase.collided_slots = 0
    for row in range(run.candidates):
        draw = chance.draw(run.seed, chance.ACCESS, table.device[row], run.step)
        admitted[row] &= (draw & _FIELD) >= window.barring * (1 << 21)
        if admitted[row]:
            picked[row] = np.int64(draw >> np.uint64(21) & _FIELD) * slots >> 21
            backoff[row] = np.int64(draw >> np.uint64(43)) * (settings.backoff_slots + 1) >> 21
            pickers[picked[row]] += 1
            phase.attempts += 1
            phase.collided_slots += pickers[picked[row]] == 2
    for row in range(run.candidates):
        if admitted[row] and pickers[picked[row]] > 1:
            admitted[row] = 0
            state.devices.ready_slot[table.device[row]] = run.slot + 1 + backoff[row]
        phase.successes += admitted[row]
    access.totals.successes += phase.successes
    access.totals.attempts += phase.attempts
