"""Who gets to ask for a grant: everyone with a link, or those who get through random access.

In each phase a satellite broadcasts its `system_information`. A device that is due makes a
`measurement` of the RSRP, and meets the `barring`. Those that pass send preambles on the NPRACH
(`contention`), and may get the `messages` that connect them. `load_control` then sets the cell's
parameters for its next phase, unless an agent does. docs/standard.md lists the rules.
"""

import numpy as np

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world import candidates
from leo_nbiot_env.world.access import (
    barring,
    contention,
    load_control,
    measurement,
    skipping,
    system_information,
)


def admit(scenario: Scenario, links_can_fail: bool) -> list[Stage]:
    """Leave in the table only the candidates, and set the time that is left for data."""
    if scenario.access:
        contending = [barring.line_up, contention.contend, load_control.measure_load]
        controlling = [load_control.control_load] if scenario.access.load_control else []
        return [flag_reachable, *contending, *controlling, _keep_flagged]
    return [flag_reachable, _keep_flagged] if links_can_fail or scenario.orbits else []


def after_aiming(scenario: Scenario) -> list[Stage]:
    return [system_information.broadcast] if scenario.access else []


def after_link(scenario: Scenario) -> list[Stage]:
    return [*skipping.foresee(scenario), measurement.select_cell] if scenario.access else []


def after_arrivals(scenario: Scenario) -> list[Stage]:
    return [barring.wake_for_alarms] if scenario.has_exempt_alarms else []


def after_sending(scenario: Scenario) -> list[Stage]:
    return [contention.release] if scenario.access else []


def close_accounts(scenario: Scenario) -> list[Stage]:
    """Nobody contends after the last phase, and the last observation shows that."""
    return [contention.stand_idle] if scenario.access else []


@stage
def flag_reachable(state: State) -> None:
    """Admit the devices that close the link, and are neither sending elsewhere nor backing off."""
    run, table, linked = state.run, state.table, 0
    for row in range(run.candidates):
        ready = state.devices.ready_slot[np.uint32(table.device[row])] <= run.slot
        table.admitted[row] = ready & (table.mcs[row] >= 0)
        linked += table.mcs[row] >= 0
    state.totals.linked += linked
    state.totals.unlinked += run.candidates - linked


@stage
def _keep_flagged(state: State) -> None:
    candidates.keep_flagged(state)
