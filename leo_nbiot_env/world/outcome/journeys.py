"""From a packet's last bit to its arrival: at once, or when its satellite next sees a station.

A satellite's store and its feeder link have no limit. A packet that several satellites hold parts
of arrives with the last part.
"""

import numpy as np

from leo_nbiot_env.compiled.jit import Array, Int, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import MAX_LISTED_PACKETS
from leo_nbiot_env.state import Settings, Stage, State
from leo_nbiot_env.state.ground import Journey, Part
from leo_nbiot_env.world.outcome import deliveries
from leo_nbiot_env.world.traffic import buffers


def after_sending(scenario: Scenario) -> list[Stage]:
    return [_take_on_board if scenario.has_stations else _arrive_at_once]


def land(scenario: Scenario) -> list[Stage]:
    """Count the packets that have reached a station by now."""
    return [_land] if scenario.has_stations else []


def _most_packets(state: State) -> int:
    if state.run.listed_packets:
        return len(state.packets.time_s)
    return int(np.sum(state.settings.end_s // state.devices.accounts["period_s"] + 2))


def restart(scenario: Scenario, state: State, wanted: bool) -> None:
    """Once the packets are drawn. Without stations, journeys are kept only if they are `wanted`."""
    ground, settings = state.ground, state.settings
    count = _most_packets(state) if wanted or scenario.has_stations else 0
    if count > MAX_LISTED_PACKETS and scenario.has_stations:
        raise InputError(
            f"stations need each packet's journey, and about {count:,} are over the limit of "
            f"{MAX_LISTED_PACKETS:,}: use fewer devices, longer periods or a shorter run"
        )
    clear(ground.progress)
    ground.journeys = Journey.zeros(count if count <= MAX_LISTED_PACKETS else 0)
    if scenario.has_stations:
        slots = round((settings.end_s - settings.head_start_s) / settings.slot_s)
        slots -= int(end_of_phase_s(settings, slots - 1) > settings.end_s + 1e-6)
        ground.last_journey = np.full(slots, -1, np.int32)
        ground.parts = Part.zeros(len(state.devices.due_s))


def end_of_phase_s(settings: Settings, slot: Array | int) -> Array | float:
    return settings.head_start_s + slot * settings.slot_s + settings.phase_subframes / 1000


@inline
def _note(state: State, device: Int, number: int, ground_slot: int) -> Journey:
    progress = state.ground.progress
    journey = state.ground.journeys[progress.journeys]
    journey.sender, journey.born_s = int(device), buffers.packet_time_s(state, device, number)
    journey.bits = buffers.packet_bits(state, device, number)
    journey.is_alarm = buffers.is_alarm(state, device, number)
    journey.sent_slot, journey.ground_slot = state.run.slot, ground_slot
    progress.journeys += 1
    return journey


@stage
def _arrive_at_once(state: State) -> None:
    """A packet counts as delivered at the end of the phase in which its last bit is sent."""
    phase_end_s = state.run.now_s + state.settings.phase_subframes / 1000
    for place in range(state.run.served):
        device = np.uint32(state.grants[place].sender)
        while buffers.pass_oldest(state, device):
            number = state.devices.accounts[device].oldest_packet - 1
            born_s = buffers.packet_time_s(state, device, number)
            is_alarm = buffers.is_alarm(state, device, number)
            deliveries.count(state, device, born_s, phase_end_s, is_alarm)
            if len(state.ground.journeys):
                _note(state, device, number, state.run.slot)


@inline
def _with_earlier_parts(part: Part, number: int, ground_slot: int) -> int:
    return max(ground_slot, part.ground_slot) if part.packet == number else ground_slot


@stage
def _take_on_board(state: State) -> None:
    ground, visit = state.ground, state.visits[state.run.step]
    contact = visit.ground_slot
    for place in range(state.run.served):
        device = np.uint32(state.grants[place].sender)
        account, part = state.devices.accounts[device], ground.parts[device]
        while buffers.pass_oldest(state, device):
            number = account.oldest_packet - 1
            journey = _note(state, device, number, _with_earlier_parts(part, number, contact))
            journey.station = visit.station if journey.ground_slot == contact else part.station
            if journey.ground_slot < len(ground.last_journey):
                journey.previous = ground.last_journey[journey.ground_slot]
                ground.last_journey[journey.ground_slot] = ground.progress.journeys - 1
        number = account.oldest_packet
        if account.oldest_sent_bits > (part.bits if part.packet == number else 0):
            part.ground_slot = _with_earlier_parts(part, number, contact)
            part.station = visit.station if part.ground_slot == contact else part.station
            part.packet, part.bits = number, account.oldest_sent_bits


@stage
def _land(state: State) -> None:
    """Slot by slot, and so in order of time. A packet that has passed its deadline is lost."""
    ground, settings, run = state.ground, state.settings, state.run
    stop = run.slot if run.step < settings.steps else len(ground.last_journey)
    for slot in range(ground.progress.landed_slots, stop):
        place, start_s = ground.last_journey[slot], settings.head_start_s + slot * settings.slot_s
        arrival_s = start_s + settings.phase_subframes / 1000
        while place >= 0:
            journey = ground.journeys[place]
            if arrival_s - journey.born_s <= state.traffic.deadline_s:
                deliveries.count(state, journey.sender, journey.born_s, arrival_s, journey.is_alarm)
            place = journey.previous
    ground.progress.landed_slots = stop
