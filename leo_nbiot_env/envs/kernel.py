"""The compiled calls of a step: `decide`, `pack`, `advance`. Python may stand in for `pack`."""

import math

from leo_nbiot_env import kpis, phase
from leo_nbiot_env.envs.actions import set_controls
from leo_nbiot_env.envs.observations import observe
from leo_nbiot_env.envs.rewards import write_rewards
from leo_nbiot_env.jit import entry
from leo_nbiot_env.state import Handle


@entry
def decide(handle: Handle) -> bool:
    """Set profits and time shares from `state.action`; if it is not finite, change nothing."""
    state = handle.state
    for value in state.action:
        if not math.isfinite(value):
            return False
    set_controls(state.settings[0], state.run[0], state.action)
    phase.price_phase(state.settings[0], state.run[0], state.table, state.scratch)
    return True


@entry
def pack(handle: Handle) -> None:
    state = handle.state
    phase.pack_phase(state.settings[0], state.run[0], state.table, state.scratch)


@entry
def advance(handle: Handle) -> None:
    """Send the scheduled phase, if there is one. Open the next, and report on it."""
    state = handle.state
    settings, run = state.settings[0], state.run[0]
    if run.step < 0:
        run.step = 0
    else:
        phase.close_phase(settings, run, state.devices, state.table, state.scratch, state.grants)
    phase.open_phase(state)
    kpis.write_kpis(settings, run, state.outcome)
    write_rewards(settings, run, state.outcome)
    observe(settings, run, state.table, state.outcome[0], state.observation)
