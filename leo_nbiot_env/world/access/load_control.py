"""What a satellite measures of its load, and the scenario's own answer to it."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.standard import ACCESS_CLASSES, BACKOFFS_S
from leo_nbiot_env.state import State
from leo_nbiot_env.state.cell import Resource

LEAST_OPEN_SHARE = 2.0**-7
POWER_STEP_DB = 2.0
_MEMORY = 0.75  # of the running means, from one phase to the next
_GAIN = 0.25  # of load control: the part of an excess of load that one phase takes back
# The open share below which Qrxlevmin rises, by the steps that it has left. Each step
# narrows the ground that a pass covers, and the last does so most.
_CROWDED = np.array([0.0, 0.06, 0.3, 0.7, 0.9])
_LONGER_BACKOFF, _LONGEST_BACKOFF_S = 8, BACKOFFS_S[-1]
_RELAXING_PERIODS = 4  # in which Qrxlevmin would fall by all its steps
_BUSY = 0.5  # of the downlink. Below that, what is refused is too costly, and barring frees nothing
_IDLE, _ROOMY, _LOADED = 0.2, 0.3, 0.8  # of the target


@inline
def attempts_on_each_preamble(resource: Resource) -> float:
    """With g attempts on each, e^-g of the preambles are idle."""
    offered = resource.opportunities * resource.preambles
    return -math.log(max(offered - resource.busy, 0.5) / offered) if offered else 0.0


@stage
def measure_load(state: State) -> None:
    cell, budget, totals = state.cell, state.downlink.budget, state.cell.totals
    beam, busiest = cell.beams[state.run.satellite], 0.0
    for resource in cell.resources:
        busiest = max(busiest, attempts_on_each_preamble(resource))
    asked = cell.reserved.asked / max(budget.each_phase, 1)
    share = cell.in_force[state.run.satellite].open_share
    beam.preamble_load += (1 - _MEMORY) * (busiest - beam.preamble_load)
    beam.downlink_load += (1 - _MEMORY) * (asked - beam.downlink_load)
    spent = budget.spent / max(budget.each_phase, 1)
    beam.jamming_load += (1 - _MEMORY) * ((asked if spent >= _BUSY else spent) - beam.jamming_load)
    beam.mean_open_share += (1 - _MEMORY) * (share - beam.mean_open_share)
    totals.barred += cell.phase.barred
    if (
        cell.phase.barred
        or cell.in_force[state.run.satellite].least_dbm > cell.settings.weakest_dbm
    ):
        totals.held_phases += 1
    totals.missed += cell.phase.missed
    totals.unanswered += cell.phase.unanswered
    totals.attempts += cell.phase.attempts
    totals.successes += cell.phase.successes


@inline
def open_share_after(open_share: float, load: float) -> float:
    """Take back a part of the excess of a load, for which 1 is the target."""
    return float(max(open_share / max(load, 1 / 16) ** _GAIN, LEAST_OPEN_SHARE))


@inline
def lengthen_backoff(state: State, satellite: int) -> None:
    """Barring cannot let in less than one access class at a time. Where even that floods the
    preambles, a longer back-off thins out its further attempts."""
    cell = state.cell
    is_flooded = cell.wanted[satellite].open_share < 1 / ACCESS_CLASSES
    factor = _LONGER_BACKOFF if is_flooded else 1
    longest_s = max(_LONGEST_BACKOFF_S, cell.configured.backoff_s)
    cell.wanted[satellite].backoff_s = min(factor * cell.configured.backoff_s, longest_s)


@inline
def _leaves_the_fleet(state: State) -> bool:
    """Whether this satellite's beam is now empty for as long as its control takes to relax."""
    run, visits = state.run, state.visits
    until = (
        run.slot + _RELAXING_PERIODS * state.cell.settings.modification_s / state.settings.slot_s
    )
    for step in range(run.step + 1, len(visits)):
        if visits[step].slot > until or visits[step].satellite == run.satellite:
            return bool(visits[step].slot > until)
    return False  # the run ends first, and its last observation shows the load


@inline
def _relax(state: State, satellite: int) -> None:
    """As it would in the empty phases, which are not simulated."""
    cell = state.cell
    beam, wanted = cell.beams[satellite], cell.wanted[satellite]
    beam.preamble_load = beam.downlink_load = beam.jamming_load = 0.0
    beam.mean_open_share = wanted.open_share = cell.configured.open_share
    wanted.least_dbm, wanted.backoff_s = cell.configured.least_dbm, cell.configured.backoff_s


@inline
def _next_qrxlevmin_dbm(state: State, satellite: int, load: float) -> float:
    """A step higher while many classes are barred, since near devices cost less, and a step lower
    while there is room.

    The barring lags behind the load. So a cell raises it only while it is loaded, and an idle one
    drops it, or it would shut out a fleet whose links are all weak.
    """
    cell, settings = state.cell, state.cell.settings
    if load < _IDLE:
        return -math.inf
    least_dbm = max(cell.in_force[satellite].least_dbm, settings.weakest_dbm)
    steps_left = min(max(int((settings.strongest_dbm - least_dbm) / POWER_STEP_DB), 0), 4)
    open_share, most = cell.beams[satellite].mean_open_share, cell.configured.open_share
    if open_share < _CROWDED[steps_left] * most:
        least_dbm += POWER_STEP_DB if load > _LOADED else 0
    elif load < _ROOMY and open_share >= _CROWDED[-1] * most:
        least_dbm -= POWER_STEP_DB
    return float(least_dbm if least_dbm > settings.weakest_dbm else -math.inf)


@stage
def control_load(state: State) -> None:
    """Bar so many access classes that the busier link stays at its target, and set Qrxlevmin.

    The scenario's own settings are the least that it applies.
    """
    cell, satellite = state.cell, state.run.satellite
    beam, wanted, settings = cell.beams[satellite], cell.wanted[satellite], cell.settings
    load = max(
        beam.preamble_load / settings.target_preamble_load,
        beam.jamming_load / settings.target_downlink_load,
    )
    wanted.open_share = min(open_share_after(wanted.open_share, load), cell.configured.open_share)
    lengthen_backoff(state, satellite)
    wanted.least_dbm = max(_next_qrxlevmin_dbm(state, satellite, load), cell.configured.least_dbm)
    if state.settings.orbital and _leaves_the_fleet(state):
        _relax(state, satellite)
