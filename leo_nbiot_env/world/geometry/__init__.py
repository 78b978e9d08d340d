"""Where the beam is, and who is in it, on the paper's strip and on real orbits."""

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world.geometry import globe, strip


def aim(scenario: Scenario) -> list[Stage]:
    """Set the clock, and the ranges of device numbers that are near the beam."""
    return [strip.aim if scenario.strip else globe.aim]


def locate(scenario: Scenario) -> list[Stage]:
    """Fill in the table's devices, their Doppler groups and their offsets from the satellite."""
    return [strip.locate if scenario.strip else globe.locate]


@stage
def take_in_everyone(state: State) -> None:
    """After the last phase: the clock is at the end, and the whole fleet counts as near."""
    run = state.run
    run.now_s, run.spans = state.settings.end_s, 1
    run.span[0, 0], run.span[0, 1] = 0, len(state.devices.due_s)
    run.candidates = run.groups = 0
    generated = state.totals.level_generated_bits
    state.totals.met_bits = generated[0] + generated[1] + generated[2]
