"""The exact scheduler as a stage of a phase."""

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers.exact_solver.branch_and_bound import UNLIMITED, solve
from leo_nbiot_env.schedulers.groups import knapsack_of
from leo_nbiot_env.state import State

_MOST_EFFORT = 20_000_000  # some ten seconds for a knapsack, on a radio that is not the paper's
_GAVE_UP = "exact could not prove a phase's schedule optimal, and has stopped: use approximate"


@stage
def pack_exactly(state: State) -> None:
    effort = _MOST_EFFORT if len(state.radio.formats) else UNLIMITED
    for group in range(state.run.groups):
        profits, weights, capacity, out = knapsack_of(state, group)
        subcarriers = state.settings.subcarriers
        if capacity > 0 and not solve(profits, weights, capacity, subcarriers, effort, out):
            raise InputError(_GAVE_UP)
