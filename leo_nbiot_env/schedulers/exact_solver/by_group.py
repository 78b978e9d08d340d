"""The exact scheduler as a stage of a phase."""

import numpy as np

from leo_nbiot_env.compiled.programs import EXACT_GAVE_UP, allocating_stage
from leo_nbiot_env.schedulers.exact_solver.branch_and_bound import UNLIMITED, solve
from leo_nbiot_env.schedulers.groups import knapsack_of
from leo_nbiot_env.state import State

_MOST_EFFORT = 20_000_000  # some ten seconds for a knapsack, on a radio that is not the paper's


@allocating_stage
def pack_exactly(state: State) -> None:
    effort = np.empty(1, np.int64)
    for group in range(state.run.groups):
        profits, weights, capacity, out = knapsack_of(state, group)
        subcarriers = state.settings.subcarriers
        effort[0] = _MOST_EFFORT if len(state.radio.formats) else UNLIMITED
        if capacity > 0 and not solve(profits, weights, capacity, subcarriers, effort, out):
            state.status[0] = EXACT_GAVE_UP
            return
