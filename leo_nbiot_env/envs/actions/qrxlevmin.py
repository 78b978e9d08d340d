"""Mission-v2's action, which sets Qrxlevmin, and the controller that bars under every action."""

import math

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Action
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import LEVELS
from leo_nbiot_env.world.access.load_control import (
    POWER_STEP_DB,
    lengthen_backoff,
    open_share_after,
)

# The downlink's loads, over its target, from which one CE level is barred, two, and access classes.
_ONE_LEVEL, _TWO_LEVELS, _ACCESS_CLASSES = 0.5, 1.0, 4.0


@inline
def qrxlevmin_dbm(state: State, level: int) -> float:
    """Level 0 is none, and the others are the highest legal values that let anybody in."""
    below_db = POWER_STEP_DB * (LEVELS - 1 - level)
    return float(state.cell.settings.strongest_dbm - below_db if level > 0 else -math.inf)


@inline
def _bar(state: State, satellite: int, open_share: float) -> None:
    """This is the built-in controller. The scenario's own barring is the least that it applies."""
    cell = state.cell
    beam, wanted = cell.beams[satellite], cell.wanted[satellite]
    on_downlink = beam.downlink_load / cell.settings.target_downlink_load
    levels = int(on_downlink > _ONE_LEVEL) + int(on_downlink > _TWO_LEVELS)
    levels = min(levels, len(cell.resources) - 1)
    wanted.barred_coverage_classes = max(levels, cell.configured.barred_coverage_classes)
    on_preambles = beam.preamble_load / cell.settings.target_preamble_load
    load = max(on_preambles, on_downlink / _ACCESS_CLASSES)
    wanted.open_share = min(open_share_after(open_share, load), cell.configured.open_share)
    lengthen_backoff(state, satellite)


@stage
def set_qrxlevmin(state: State) -> None:
    periods, cell, level = state.periods, state.cell, int(state.action[0])
    period = periods.timetable[periods.progress.taken - 1]
    satellite = period.satellite
    least_dbm = max(qrxlevmin_dbm(state, level), cell.configured.least_dbm)
    cell.in_force[satellite].least_dbm = cell.wanted[satellite].least_dbm = least_dbm
    periods.levels[satellite] = level
    if period.is_new_pass:
        cell.beams[satellite].downlink_load = cell.beams[satellite].preamble_load = 0
        _bar(state, satellite, 1.0)


@stage
def bar_by_load(state: State) -> None:
    """Bar in the satellite's next phase, in place of the scenario's own load control."""
    _bar(state, state.run.satellite, state.cell.in_force[state.run.satellite].open_share)


@stage
def write_profits(state: State) -> None:
    """The grants that carry the most bits for their time come first."""
    for row in range(state.run.candidates):
        state.table.profit[row] = state.table.bits[row]


class Qrxlevmin(Action):
    """This action decides who may connect, for a step of one modification period."""

    names, choices = ("qrxlevmin",), LEVELS
    time_shares, needs_access = "marginal", True

    def stages(self, model: Model) -> list[Stage]:
        return [write_profits]

    def before_step(self, model: Model) -> list[Stage]:
        return [set_qrxlevmin]

    def after_sending(self, model: Model) -> list[Stage]:
        return [bar_by_load]

    def why_idle(self) -> None:
        """Access matters however few the requests are."""
