"""What a satellite broadcasts in a phase: only values that NB-IoT has, and at its pace."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.standard import ACCESS_CLASSES, PERIODS_MS
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import Resource

_PERIODS_MS = np.array(PERIODS_MS, float)


@inline
def legal_period_ms(resource: Resource, wanted_ms: float) -> float:
    """The nearest in ratio that leaves room for data."""
    best = max(_PERIODS_MS[-1], resource.shortest_period_ms)
    for period_ms in _PERIODS_MS:
        nearer = abs(math.log(period_ms / wanted_ms)) < abs(math.log(best / wanted_ms))
        if nearer and period_ms >= resource.shortest_period_ms:
            best = period_ms
    return float(best)


@inline
def _take_up_changes(state: State) -> None:
    """Barring and back-off change at once, and the rest when a modification period begins.

    TS 36.331, 5.2.1.3 and 5.2.1.7. The back-off is no system information, but comes in the RARs.
    """
    cell, run = state.cell, state.run
    wanted, parameters = cell.wanted[run.satellite], cell.in_force[run.satellite]
    beam, modification = cell.beams[run.satellite], int(run.now_s / cell.settings.modification_s)
    if modification != beam.modification:
        beam.modification, parameters.least_dbm = modification, wanted.least_dbm
        for place in range(len(cell.resources)):
            parameters.period_ms[place] = wanted.period_ms[place]
    parameters.backoff_s, parameters.open_share = wanted.backoff_s, wanted.open_share
    parameters.barred_coverage_classes = wanted.barred_coverage_classes


@inline
def _open_classes(state: State) -> None:
    """The bitmap of TS 36.331, 5.3.3.14. Classes take turns, so any share is met over time."""
    cell, satellite = state.cell, state.run.satellite
    beam, admission = cell.beams[satellite], cell.admission
    beam.open_credit += ACCESS_CLASSES * cell.in_force[satellite].open_share
    admission.open_classes = min(ACCESS_CLASSES, int(beam.open_credit + 1e-9))
    beam.open_credit -= admission.open_classes
    for place in range(ACCESS_CLASSES):
        admission.is_open[(beam.next_class + place) % ACCESS_CLASSES] = (
            place < admission.open_classes
        )
    beam.next_class = (beam.next_class + admission.open_classes) % ACCESS_CLASSES


@stage
def broadcast(state: State) -> None:
    """Set this phase's barring and its opportunities, which lie on one clock in all phases."""
    cell, run, slot_s = state.cell, state.run, state.settings.slot_s
    _take_up_changes(state)
    _open_classes(state)
    parameters, queues = cell.in_force[run.satellite], 0
    cell.admission.least_snr = 10 ** ((parameters.least_dbm - cell.settings.dbm_at_0_db) / 10)
    for place in range(len(cell.resources)):
        resource, period_s = cell.resources[place], parameters.period_ms[place] / 1000
        first = math.ceil(run.slot * slot_s / period_s - 1e-6)
        resource.opportunities = math.ceil((run.slot + 1) * slot_s / period_s - 1e-6) - first
        resource.period_s, resource.first_s = period_s, first * period_s - run.slot * slot_s
        resource.first_queue, queues = queues, queues + resource.opportunities
        resource.next_opportunity = resource.busy = resource.collided = 0
