"""Run one of the built-in schedulers, chosen by number, on one Doppler group."""

from leo_nbiot_env.jit import Array, stage
from leo_nbiot_env.schedulers.branch_and_bound import pack_exact
from leo_nbiot_env.schedulers.heuristics import pack_approximate, pack_greedy
from leo_nbiot_env.schedulers.ranking import Scratch

SCHEDULER_NAMES = ("greedy", "approximate", "exact", "greedy-literal")
GREEDY, APPROXIMATE, EXACT, GREEDY_LITERAL = range(4)


@stage
def pack_group(
    scheduler: int,
    profits: Array,
    weights: Array,
    capacity: int,
    subcarriers: int,
    scratch: Scratch,
    out: Array,
) -> None:
    for item in range(len(out)):
        out[item] = -1
    if capacity == 0 or len(out) == 0:
        return
    if scheduler == APPROXIMATE:
        pack_approximate(profits, weights, capacity, subcarriers, scratch, out)
    elif scheduler == EXACT:
        pack_exact(profits, weights, capacity, subcarriers, out)
    else:
        longest = capacity if scheduler == GREEDY else 1 << 31
        pack_greedy(profits, weights, capacity, subcarriers, longest, scratch, out)
