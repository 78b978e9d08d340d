"""Each Doppler group of a phase is a knapsack problem of its own."""

from leo_nbiot_env.compiled.jit import Array, inline
from leo_nbiot_env.state import State


@inline
def knapsack_of(state: State, group: int) -> tuple[Array, Array, int, Array]:
    """A group's profits, weights and capacity, and its schedule with nobody granted yet."""
    run, table = state.run, state.table
    first, stop = run.group_start[group], run.group_start[group + 1]
    schedule = table.subcarrier[first:stop]
    for item in range(len(schedule)):
        schedule[item] = -1
    capacity = run.group_subframes[group] if stop > first else 0
    return table.profit[first:stop], table.subframes[first:stop], capacity, schedule
