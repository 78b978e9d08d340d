"""Mission-v0's observation: what one satellite has set, has measured, and can foresee."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import Array, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear, floats_of, memory_of
from leo_nbiot_env.envs.earlier.mission_v0 import forecast as passes
from leo_nbiot_env.envs.earlier.mission_v0.action import PERIOD_OCTAVES, least_dbm_at
from leo_nbiot_env.envs.parts import Observation
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.standard import BACKOFFS_S, COVERAGE_CLASSES
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.mission_v0 import ZONES, Outlook
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.access.cell.load_control import LEAST_OPEN_SHARE, attempts_on_each_preamble

FEATURES = Outlook.dtype().names or ()
LOAD_OCTAVES = 12.0  # from a feature of 0 to one of 1
_PERIOD, _PREAMBLES, _AHEAD = map(FEATURES.index, ("period_0", "preambles_0", "load_ahead_0"))
_SHORTEST_BACKOFF_S, _BACKOFF_STEPS = BACKOFFS_S[1], len(BACKOFFS_S) - 1


@inline
def _unit(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@inline
def _as_load(load: float) -> float:
    """On a scale of octaves, with 0.5 for a load that is just full."""
    return _unit(0.5 + math.log2(max(load, 1e-9)) / LOAD_OCTAVES)


@inline
def _connections_per_s(state: State, least_dbm: float) -> float:
    """The most that a cell can make if the devices all lie at this Qrxlevmin."""
    cell, preambles_per_s = state.cell, 0.0
    for place in range(len(cell.resources)):
        preambles_per_s += 1000 * cell.resources[place].preambles / cell.configured.period_ms[place]
    if not len(state.downlink.prices):
        return preambles_per_s / math.e
    snr = passes.least_snr_of(state, max(least_dbm, cell.settings.weakest_dbm + 1))
    price = state.downlink.prices[downlink.class_of(state.downlink.class_snr, np.float32(snr))]
    each_s = state.downlink.budget.each_phase / state.settings.slot_s
    return min(preambles_per_s / math.e, max(each_s, 1e-9) / (price.response + price.msg4))


@stage
def observe_settings(state: State) -> None:
    cell, run, out = state.cell, state.run, state.mission.outlook
    levers, settings, by_place = cell.in_force[run.satellite], cell.settings, floats_of(out)
    out.prefer_first_kpi, out.prefer_second_kpi = run.preference[0], run.preference[1]
    out.prefer_third_kpi, out.pass_progress = run.preference[2], run.pass_progress
    out.time_to_change = 1 - run.now_s / settings.modification_s % 1
    span_db = max(settings.strongest_dbm - settings.weakest_dbm, 1.0)
    out.least_power = _unit((levers.least_dbm - settings.weakest_dbm) / span_db)
    out.barring = math.log(max(levers.open_share, LEAST_OPEN_SHARE)) / math.log(LEAST_OPEN_SHARE)
    doublings = math.log2(max(levers.backoff_s / _SHORTEST_BACKOFF_S, 0.5))
    out.backoff = _unit((1 + doublings) / _BACKOFF_STEPS)
    out.barred_coverage = levers.barred_coverage_classes / (COVERAGE_CLASSES - 1)
    for place in range(len(cell.resources)):
        octaves = math.log2(levers.period_ms[place] / cell.configured.period_ms[place])
        by_place[_PERIOD + place] = _unit(0.5 + 0.5 * octaves / PERIOD_OCTAVES)


@stage
def observe_load(state: State) -> None:
    cell, run, out = state.cell, state.run, state.mission.outlook
    beam, by_place, wanted = cell.beams[run.satellite], floats_of(out), 0
    for place in range(len(cell.resources)):
        by_place[_PREAMBLES + place] = _as_load(attempts_on_each_preamble(cell.resources[place]))
    for row in range(run.candidates):
        wanted += state.table.subframes[row]
    out.preamble_load, out.downlink_load = (
        _as_load(beam.preamble_load),
        _as_load(beam.downlink_load),
    )
    out.downlink_asked = _as_load(cell.reserved.asked / max(state.downlink.budget.each_phase, 1))
    out.uplink_asked = _as_load(wanted / (run.data_subframes * state.settings.subcarriers))
    out.downlink_use, out.uplink_use = beam.downlink_use, _unit(beam.uplink_use)


@stage
def observe_ahead(state: State) -> None:
    """A load is the devices with data, over those that a modification period could connect."""
    cell, out, found = state.cell, state.mission.outlook, state.mission.forecast
    period_s, target_s = cell.settings.modification_s, state.service.settings.target_delay_s
    for zone in range(ZONES + 1):
        most = period_s * _connections_per_s(state, least_dbm_at(cell.settings, zone / ZONES))
        floats_of(out)[_AHEAD + zone] = _as_load(found.zone_devices[zone] / most)
    most = period_s * _connections_per_s(state, cell.in_force[state.run.satellite].least_dbm)
    out.load_now = _as_load(found.devices_now / most)
    out.demand = _as_load(found.packets_per_s / _connections_per_s(state, -np.inf))
    waited_s = found.waited_s / max(found.devices, 1e-9)
    out.waited = waited_s / (waited_s + target_s)
    next_s, close_s = passes.next_passes_s(state)
    out.next_pass = next_s / (next_s + target_s)
    out.next_close_pass = close_s / (close_s + target_s)


class LoadAhead(Observation):
    features, bounds = FEATURES, (0, 1)

    def restart(self, state: State) -> None:
        state.mission.served_s = np.zeros(self.simulator.world.devices, np.float32)
        clear(state.mission.outlook)

    def after_sending(self, model: Model) -> list[Stage]:
        return [passes.note_service]

    def stages(self, model: Model) -> list[Stage]:
        return [*self.last_stages(model), passes.forecast, observe_ahead]

    def last_stages(self, model: Model) -> list[Stage]:
        return [observe_settings, observe_load]

    def memory(self, state: State) -> Array:
        return memory_of(state.mission.outlook, np.float32)
