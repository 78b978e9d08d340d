"""How Mission-v1's action sets a satellite's levers for its period, and the reflex within it."""

import numpy as np

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import State
from leo_nbiot_env.state.turns import LEVELS
from leo_nbiot_env.world.access.cell.control import open_share_after
from leo_nbiot_env.world.access.cell.levers import legal_period_ms

NAMES = ("least_power", "coverage_barring", "barring", "backoff", "periods")
SIZES = (LEVELS, 5, 3, 3, 3)
BASELINE = (1, 2, 0, 1, 1)
CHOICES = np.array(
    [
        [np.inf, 2, 1, 0.5, 0.25],
        [np.inf, 4, 2, 1, 0.5],
        [12, 4, 1.5, 0, 0],
        [2.048, 16.384, 131.072, 0, 0],
        [0.25, 0.5, 2, 0, 0],
    ]
)


@stage
def take_action(state: State) -> None:
    turns, cell, choices = state.turns, state.cell, state.turns.choices
    turn = turns.turns[turns.place.taken]
    turns.place.taken += 1
    reflex, beam = turns.reflexes[turn.satellite], cell.beams[turn.satellite]
    wanted, in_force = cell.wanted[turn.satellite], cell.in_force[turn.satellite]
    reflex.level = int(state.action[0])
    reflex.coverage_load = choices[0, int(state.action[1])]
    reflex.second_load = choices[1, int(state.action[1])]
    reflex.target_load = choices[2, int(state.action[2])]
    wanted.backoff_s = choices[3, int(state.action[3])]
    in_force.least_dbm = wanted.least_dbm = turns.nominal.least_dbm[reflex.level]
    for place in range(len(cell.resources)):
        period_ms = cell.configured.period_ms[place] * choices[4, int(state.action[4])]
        wanted.period_ms[place] = legal_period_ms(cell.resources[place], period_ms)
        in_force.period_ms[place] = wanted.period_ms[place]
    if turn.is_new_pass:
        beam.downlink_load, beam.preamble_load, wanted.open_share = 0, 0, 1
    barred = (beam.downlink_load > reflex.coverage_load) + (beam.downlink_load > reflex.second_load)
    wanted.barred_coverage_classes = min(barred, len(cell.resources) - 1)


@stage
def follow_reflex(state: State) -> None:
    """For the satellite's next phase, in place of the scenario's own load control."""
    cell, satellite = state.cell, state.run.satellite
    reflex, beam, wanted = (
        state.turns.reflexes[satellite],
        cell.beams[satellite],
        cell.wanted[satellite],
    )
    barred = (beam.downlink_load > reflex.coverage_load) + (beam.downlink_load > reflex.second_load)
    wanted.barred_coverage_classes = min(barred, len(cell.resources) - 1)
    load = max(beam.preamble_load, beam.downlink_load) / reflex.target_load
    wanted.open_share = min(open_share_after(cell.in_force[satellite].open_share, load), 1.0)


@stage
def write_profits(state: State) -> None:
    """The grants that carry the most bits for their time come first."""
    state.pricing.marginal = 1
    for row in range(state.run.candidates):
        state.table.profit[row] = state.table.bits[row]
