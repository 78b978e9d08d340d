"""How Mission-v1's action sets a satellite's levers for its period, and the reflex within it."""

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State
from leo_nbiot_env.state.turns import DEAREST_ANSWERS, LEVELS
from leo_nbiot_env.world.access.cell.control import open_share_after
from leo_nbiot_env.world.access.cell.levers import legal_period_ms

NAMES = ("least_power", "answers")
_DEAREST_ANSWERS = np.array(DEAREST_ANSWERS)
SIZES = (LEVELS, len(DEAREST_ANSWERS))
BASELINE = (0, 0)  # the best constant on `missions`
# These gain nothing from adapting.
_BACKOFF_S, _PERIOD_FACTOR = 16.384, 0.5
_BARRING_LOAD = 2.0  # of the downlink
_MOST_ON_PREAMBLES, _MOST_ON_DOWNLINK = 3.0, 16.0  # loads beyond which access classes are barred


@inline
def _bar_coverage(state: State, satellite: int) -> None:
    """The weakest class above a load, and the next one too above twice that.

    A satellite that leaves dear preambles unanswered has no need to.
    """
    cell, barred = state.cell, 0
    if state.turns.reflexes[satellite].answers == 0:
        load = cell.beams[satellite].downlink_load
        barred = int(load > _BARRING_LOAD) + int(load > 2 * _BARRING_LOAD)
    cell.wanted[satellite].barred_coverage_classes = min(barred, len(cell.resources) - 1)


@stage
def take_action(state: State) -> None:
    turns, cell = state.turns, state.cell
    turn = turns.turns[turns.place.taken]
    turns.place.taken += 1
    reflex, beam = turns.reflexes[turn.satellite], cell.beams[turn.satellite]
    wanted, in_force = cell.wanted[turn.satellite], cell.in_force[turn.satellite]
    reflex.level, reflex.answers = int(state.action[0]), int(state.action[1])
    in_force.least_dbm = wanted.least_dbm = turns.nominal.least_dbm[reflex.level]
    wanted.dearest_answer, wanted.backoff_s = _DEAREST_ANSWERS[reflex.answers], _BACKOFF_S
    for place in range(len(cell.resources)):
        period_ms = _PERIOD_FACTOR * cell.configured.period_ms[place]
        wanted.period_ms[place] = legal_period_ms(cell.resources[place], period_ms)
        in_force.period_ms[place] = wanted.period_ms[place]
    if turn.is_new_pass:
        beam.downlink_load, beam.preamble_load, wanted.open_share = 0, 0, 1
    _bar_coverage(state, turn.satellite)


@stage
def follow_reflex(state: State) -> None:
    """For the satellite's next phase, in place of the scenario's own load control."""
    cell, satellite = state.cell, state.run.satellite
    beam, share = cell.beams[satellite], cell.in_force[satellite].open_share
    load = max(beam.preamble_load / _MOST_ON_PREAMBLES, beam.downlink_load / _MOST_ON_DOWNLINK)
    cell.wanted[satellite].open_share = min(open_share_after(share, load), 1.0)
    _bar_coverage(state, satellite)


@stage
def write_profits(state: State) -> None:
    """The grants that carry the most bits for their time come first."""
    state.pricing.marginal = 1
    for row in range(state.run.candidates):
        state.table.profit[row] = state.table.bits[row]
