"""What has become of the data: what arrived and when, what is on its way, and what is lost."""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.sections import MAX_LISTED_PACKETS
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.state.service import TIME_BINS
from leo_nbiot_env.world.outcome import service
from leo_nbiot_env.world.outcome.journeys import end_of_phase_s
from leo_nbiot_env.world.traffic import buffers


class Fates(NamedTuple):
    """Each device's bits. They add up to all that it has generated."""

    delivered: Array
    dropped: Array  # by the device, or on board at their deadline
    waiting: Array  # in the device, or on board


def has_journeys(simulator: Simulator) -> bool:
    return len(simulator.state.ground.journeys) > 0 or simulator.scenario.has_stations


def _unsent(simulator: Simulator) -> dict[str, Array]:
    state, accounts = simulator.state, simulator.state.devices.accounts
    counts = (accounts["packets"] - accounts["oldest_packet"]).astype(np.int64)
    born_s, bits = np.empty(counts.sum()), np.empty(counts.sum(), np.int32)
    buffers.write_unsent(state, np.cumsum(counts) - counts, born_s, bits)
    device, never = np.repeat(np.arange(len(counts), dtype=np.int32), counts), born_s * np.nan
    return {"device": device, "bits": bits, "born_s": born_s, "sent_s": never, "arrival_s": never}


def packet_table(simulator: Simulator, unsent: bool = False) -> dict[str, Array]:
    """The packets that have been sent whole and, with `unsent`, those that are still in a device.

    `arrival_s` is NaN for one that has not arrived.
    """
    if unsent:
        sent, others = packet_table(simulator), _unsent(simulator)
        return {key: np.append(column, others[key]) for key, column in sent.items()}
    state = simulator.state
    if not has_journeys(simulator):
        raise InputError(
            "packets are listed on orbits, with track_delay=True or with stations, and up to "
            f"{MAX_LISTED_PACKETS:,} of them"
        )
    journeys = state.ground.journeys[: state.ground.progress.journeys]
    arrival_s = np.asarray(end_of_phase_s(state.settings, journeys["ground_slot"]))
    if simulator.scenario.has_stations:
        has_landed = journeys["ground_slot"] < state.ground.progress.landed_slots
        is_kept = arrival_s - journeys["born_s"] <= state.traffic.deadline_s
        arrival_s[~(has_landed & is_kept)] = np.nan
    return {
        "device": journeys["sender"].copy(),
        "bits": journeys["bits"].copy(),
        "born_s": journeys["born_s"].copy(),
        "sent_s": np.asarray(end_of_phase_s(state.settings, journeys["sent_slot"])),
        "arrival_s": arrival_s,
    }


def fates(simulator: Simulator) -> Fates:
    """Without stations a bit counts once it is sent, and with them once its packet is whole."""
    state, accounts = simulator.state, simulator.state.devices.accounts
    generated, sent, dropped = (accounts[f"{way}_bits"] for way in ("generated", "sent", "dropped"))
    if not simulator.scenario.has_stations:
        return Fates(sent.copy(), dropped.copy(), generated - sent - dropped)
    packets = packet_table(simulator)
    has_arrived = np.isfinite(packets["arrival_s"])
    can_wait = state.run.now_s - packets["born_s"] <= state.traffic.deadline_s
    delivered, on_board = (
        np.bincount(packets["device"], packets["bits"] * some, len(sent)).astype(np.int64)
        for some in (has_arrived, ~has_arrived & can_wait)
    )
    waiting = generated - sent - dropped + accounts["oldest_sent_bits"] + on_board
    return Fates(delivered, generated - delivered - waiting, waiting)


def with_their_full_time(simulator: Simulator) -> Array:
    """Each device's packets that were born at least the target delay before the end.

    All are 0 until the episode has ended, and where packets are not followed.
    """
    state, counts = simulator.state, np.zeros(simulator.world.devices, np.int32)
    if state.outcome.ended and len(state.service.in_time):
        last_birth_s = state.settings.end_s - state.service.settings.target_delay_s
        buffers.count_born_by(state, last_birth_s, counts)
    return counts


def in_time_share(simulator: Simulator) -> float:
    judged = int(with_their_full_time(simulator).sum())
    return int(simulator.state.service.in_time.sum()) / judged if judged else np.nan


def arrived_within(simulator: Simulator) -> tuple[Array, Array]:
    """Delays in seconds, and the `in_time_share` that a target of each would give an ended episode.

    They stop at three quarters of the episode, beyond which few packets have had the time.
    """
    state, packets = simulator.state, packet_table(simulator)
    service.take_census(state)
    step_s, has_arrived = state.settings.end_s / TIME_BINS, np.isfinite(packets["arrival_s"])
    born_s, arrival_s = packets["born_s"][has_arrived], packets["arrival_s"][has_arrived]
    first = np.ceil((arrival_s - born_s) / step_s).astype(int)
    stop = np.maximum(TIME_BINS - (born_s / step_s).astype(int), first)
    within = np.cumsum(
        np.bincount(first, minlength=TIME_BINS + 2) - np.bincount(stop, minlength=TIME_BINS + 2)
    )
    judged, shown = state.service.census.packets[::-1], 3 * TIME_BINS // 4
    shares = within[:shown] / np.where(judged > 0, judged, np.nan)[:shown]
    return step_s * np.arange(shown), shares


def station_table(simulator: Simulator) -> dict[str, Array]:
    """Each station's place and contacts, and its share of the packets that have arrived."""
    mission, ground = simulator.world.mission, simulator.state.ground
    if not (mission and mission.stations):
        raise InputError("this scenario has no ground stations")
    has_arrived = np.isfinite(packet_table(simulator)["arrival_s"])
    landed = ground.journeys["station"][: len(has_arrived)][has_arrived]
    counts = np.bincount(landed, minlength=len(mission.stations.names))
    table = {key: column.copy() for key, column in mission.by_station.items()}
    return table | {"landed_share": counts / (len(landed) or np.nan)}
