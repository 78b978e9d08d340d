"""The three service KPIs, which count every packet that has been born, served or not."""

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.scenario import Energy, Scenario
from leo_nbiot_env.state import State
from leo_nbiot_env.state.service import TIME_BINS, ServiceState
from leo_nbiot_env.world.outcome import deliveries, energy
from leo_nbiot_env.world.traffic import buffers

# Larger targets would change no KPI, and would only overflow or drown it in rounding.
_FOR_EVER_S, _NO_LIMIT_J = 1e9, 1e100


def new_service(scenario: Scenario) -> ServiceState:
    service = ServiceState.zeros(0)
    settings, draw = service.settings, scenario.energy or Energy()
    settings.target_delay_s = min(scenario.target_delay_s, _FOR_EVER_S)
    settings.target_energy_j = min(scenario.service.target_energy_j, _NO_LIMIT_J)
    settings.sending_w, settings.listening_w = draw.sending_mw / 1000, draw.listening_mw / 1000
    settings.idle_w, settings.counts_all_energy = draw.idle_mw / 1000, scenario.pays_to_measure
    return service


def restart(service: ServiceState, devices: int) -> None:
    """`devices` is 0 where packets are not followed."""
    if devices == len(service.newest_s) == 0:  # nor were they in the last episode
        return
    clear(service.deliveries)
    service.census.is_taken, service.newest_s = False, np.full(devices, -np.inf)
    service.packets, service.delay_s = np.zeros(devices, np.int32), np.zeros(devices, np.float32)
    service.in_time = np.zeros(devices, np.int32)


@inline
def _bin(state: State, time_s: float) -> int:
    return min(int(time_s * (TIME_BINS / state.settings.end_s)), TIME_BINS - 1)


@stage
def take_census(state: State) -> None:
    """Go through all the episode's packets, once."""
    census, end_s = state.service.census, state.settings.end_s
    if census.is_taken:
        return
    census.is_taken, census.packets[:], census.fresh_s[:] = True, 0, 0
    for device in range(len(state.devices.due_s)):
        number, born_s, gain = 0, buffers.packet_time_s(state, device, 0), 1.0
        while born_s <= end_s:
            census.packets[_bin(state, born_s)] += 1
            census.fresh_s[_bin(state, born_s)] += deliveries.fresh_s(state, gain, born_s)
            number, before_s = number + 1, born_s
            born_s = buffers.packet_time_s(state, device, number)
            if number == 1 or state.run.listed_packets:  # periodic packets all gain the same
                gain = 1 - deliveries.worth(state, born_s - before_s)
    for place in range(1, TIME_BINS):
        census.packets[place] += census.packets[place - 1]
        census.fresh_s[place] += census.fresh_s[place - 1]


@inline
def _radio_j(state: State) -> float:
    """What the fleet has spent: all but its sleep, or only its sending, signalling and waiting."""
    settings, totals, answers = state.service.settings, state.totals, state.cell.totals
    if settings.counts_all_energy:
        return energy.above_sleep_j(state)
    waited = answers.waited_slots if len(state.cell.ues) else max(totals.linked, totals.candidates)
    return (
        settings.sending_w * (totals.granted_subframes + answers.sent_ms) / 1000
        + settings.listening_w * answers.heard_ms / 1000
        + settings.idle_w * waited * state.settings.slot_s
    )


@inline
def kpis_by(state: State, time_s: float) -> tuple[float, float, float]:
    """What has been delivered so far, over the packets that are born by a time."""
    sums, census, place = state.service.deliveries, state.service.census, _bin(state, time_s)
    if sums.packets == 0:
        return 0.0, 0.0, 0.0
    allowed_j = state.service.settings.target_energy_j * sums.packets
    return (
        sums.on_time / census.packets[place],
        min(1.0, sums.fresh_s / max(census.fresh_s[place], 1e-300)),
        sums.packets / census.packets[place] * allowed_j / (allowed_j + _radio_j(state)),
    )


@stage
def write_kpis(state: State) -> None:
    out = state.outcome
    out.on_time_share, out.freshness, out.energy_efficiency = kpis_by(state, state.run.now_s)


def mean_age_s(state: State) -> float:
    """Of information, over all devices and the time so far. It starts from 0 with the traffic."""
    sums, now_s = state.service.deliveries, state.run.now_s
    removed = now_s * sums.newer_s - sums.newer_s_times_arrival_s
    return float(now_s / 2 - removed / (now_s * len(state.devices.due_s))) if now_s else 0.0
