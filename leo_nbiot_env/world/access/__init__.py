"""Who gets to ask for a grant: everyone with a link, or those who get through random access."""

import numpy as np

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.access import Access
from leo_nbiot_env.scenario.radio import Radio
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.access import (
    NEVER,
    NOBODY,
    AccessSettings,
    AccessState,
    Connection,
    Window,
)
from leo_nbiot_env.world import candidates
from leo_nbiot_env.world.access import nprach, simple
from leo_nbiot_env.world.access.cell import (
    barring,
    contention,
    load_control,
    measurement,
    skipping,
    system_information,
)


def _settings(access: Access, radio: Radio) -> AccessSettings:
    settings = AccessSettings.new()
    settings.preambles, settings.max_attempts = access.preambles, access.max_attempts
    settings.opportunity_subframes = access.opportunity_subframes(radio)
    settings.most_opportunities = access.most_opportunities(radio)
    settings.backoff_s, settings.retry_s = access.backoff_s, access.retry_s
    settings.response_s = (access.preamble_ms + access.response_ms) / 1000
    settings.backoff_slots = access.backoff_slots(radio)
    return settings


def new_access(scenario: Scenario, devices: int, satellites: int, rows: int) -> AccessState:
    if not scenario.access:
        return AccessState.zeros(0)
    settings = _settings(scenario.access, scenario.radio)
    return AccessState.zeros(
        rows,
        settings=settings,
        windows=Window.zeros(satellites),
        connections=Connection.zeros(devices * (scenario.access.model == "nprach")),
        pickers=np.zeros(simple.MAX_ACCESS_SLOTS, np.int64),
        first_in_line=np.zeros(settings.most_opportunities, np.int32),
    )


def restart(scenario: Scenario, state: AccessState) -> None:
    clear(state.phase)
    clear(state.totals)
    if access := scenario.access:
        state.window.opportunities, state.window.barring = access.opportunities, access.barring
        state.windows[:] = (access.opportunities, access.barring)
        state.connections[:] = (-np.inf, NEVER, NOBODY, 0, 0)


def admit(scenario: Scenario, links_can_fail: bool) -> list[Stage]:
    """Leave in the table only the candidates, and set the time that is left for data."""
    access = scenario.access
    if access and access.model == "standard":
        contending = [barring.line_up, contention.contend, load_control.measure_load]
        controlling = [load_control.control_load] if access.load_control else []
        return [flag_reachable, *contending, *controlling, _keep_flagged]
    if access and access.model == "nprach":
        controlling = [nprach.control_load] if access.load_control else []
        return [flag_reachable, nprach.line_up, nprach.contend, *controlling, _keep_flagged]
    if access:
        return [flag_reachable, simple.contend, _keep_flagged]
    return [flag_reachable, _keep_flagged] if links_can_fail or scenario.orbits else []


def connects(scenario: Scenario) -> bool:
    """Whether devices stay connected from phase to phase."""
    return scenario.access is not None and scenario.access.model != "simple"


def after_aiming(scenario: Scenario) -> list[Stage]:
    if not scenario.has_standard_access:
        return []
    can_narrow = scenario.orbits is not None and scenario.link_model == "budget"
    if can_narrow and not scenario.measures_rsrp:
        return [system_information.broadcast, system_information.narrow_the_beam]
    return [system_information.broadcast]


def after_link(scenario: Scenario) -> list[Stage]:
    if scenario.measures_rsrp:
        return [*skipping.foresee(scenario), measurement.select_cell]
    return [system_information.apply_qrxlevmin] if scenario.has_standard_access else []


def after_arrivals(scenario: Scenario) -> list[Stage]:
    return [barring.wake_for_alarms] if scenario.has_exempt_alarms else []


def after_sending(scenario: Scenario) -> list[Stage]:
    if scenario.has_standard_access:
        return [contention.release]
    return [nprach.release] if connects(scenario) else []


def after_controls(scenario: Scenario) -> list[Stage]:
    """Once an agent has set the run's opportunities and barring."""
    if scenario.has_standard_access:
        return [load_control.follow_window]
    return [nprach.keep_controls] if connects(scenario) else []


def last_window(scenario: Scenario) -> list[Stage]:
    """Nobody contends: this only brings the window in the last observation up to date."""
    return (
        [nprach.stand_idle] if connects(scenario) else [simple.contend] if scenario.access else []
    )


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
