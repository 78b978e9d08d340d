"""Packets and buffers.

A device's packets are booked when the beam comes near it, and everyone's at the end of the
episode. A packet's time and size follow from its number, by a formula or from a list, so a buffer
is just the number of its oldest packet and a balance of bits.
"""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import Array, Int, compiled, entry, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.scenario import Scenario, Traffic
from leo_nbiot_env.state import DUE_BLOCK, Account, Stage, State, kpis
from leo_nbiot_env.world import chance

FETCH_AHEAD = 24  # accounts are far apart in memory, so they are asked for early
_SIZE_BITS = 14
_NEVER_S = 2.0**31 - 1


def arrive(scenario: Scenario, listed: bool) -> list[Stage]:
    """Bring the buffers of the devices near the beam up to date."""
    book = _book_any if listed or scenario.traffic.drops_packets else _book_periodic
    return [_find_due, book, _note_next_due]


def packet_size_quantiles(traffic: Traffic) -> Array:
    """Equally likely packet sizes in whole bytes: a Pareto distribution, clipped above."""
    tail = 1 - (np.arange(1 << _SIZE_BITS) + 0.5) / (1 << _SIZE_BITS)
    sizes = traffic.min_bytes * tail ** (-1 / traffic.pareto_shape)
    return np.rint(np.minimum(sizes, traffic.max_bytes)).astype(np.uint16)


@inline
def periodic_time_s(account: Account, number: Int) -> float:
    return float(account.offset_s + number * account.period_s)


@inline
def periodic_bytes(state: State, device: Int, number: Int) -> int:
    size = state.devices.accounts[device].fixed_bytes
    if size == 0:
        draw = chance.draw(state.run.seed, chance.PACKET_SIZE, device, number)
        size = state.packets.size_quantiles[draw >> np.uint64(64 - _SIZE_BITS)]
    return int(np.int64(size))


@inline
def packet_time_s(state: State, device: Int, number: Int) -> float:
    """Infinite beyond the last of a list."""
    if not state.run.listed_packets:
        return periodic_time_s(state.devices.accounts[device], number)
    place = state.packets.first[device] + number
    return float(state.packets.time_s[place]) if place < state.packets.first[device + 1] else np.inf


@inline
def packet_bits(state: State, device: Int, number: Int) -> int:
    if state.run.listed_packets:
        size = int(state.packets.size_bytes[state.packets.first[device] + number])
    else:
        size = periodic_bytes(state, device, number)
    return 8 * size + state.traffic.header_bits


@inline
def is_alarm(state: State, device: Int, number: Int) -> bool:
    packets = state.packets
    return state.run.listed_packets and packets.is_alarm[packets.first[device] + number] > 0


@inline
def balance_bits(account: Account) -> int:
    return account.generated_bits - account.sent_bits - account.dropped_bits


@stage
def _find_due(state: State) -> None:
    """List the devices near the beam whose time has come, skipping quiet blocks of them."""
    run, devices, flags = state.run, state.devices, state.scratch.flags
    now_s, count, blocks = np.int32(run.now_s), 0, 0
    for span in range(run.spans):
        first, stop, seen = run.span[span, 0], run.span[span, 1], blocks
        for block in range(first // DUE_BLOCK, (stop - 1) // DUE_BLOCK + 1):
            devices.due_blocks[np.uint64(blocks)] = block
            blocks += devices.block_due_s[np.uint64(block)] <= now_s
        for place in range(seen, blocks):
            start = np.int64(devices.due_blocks[place]) * DUE_BLOCK
            low = max(first, start)
            due_s = devices.due_s[low : min(stop, start + DUE_BLOCK)]
            for device in range(len(due_s)):
                flags[device] = due_s[device] <= now_s
            count += select(flags, len(due_s), low, devices.due[count:])
    run.due_devices, run.due_blocks = count, blocks


@stage
def _note_next_due(state: State) -> None:
    devices = state.devices
    for place in range(state.run.due_blocks):
        block = np.int64(devices.due_blocks[place])
        due_s = devices.due_s[block * DUE_BLOCK : (block + 1) * DUE_BLOCK]
        earliest = due_s[0]
        for device in range(len(due_s)):
            earliest = min(earliest, due_s[device])
        devices.block_due_s[block] = earliest


@inline
def _due_device(state: State, place: int) -> np.uint32:
    due, last = state.devices.due, state.run.due_devices - 1
    prefetch(state.devices.accounts, due[np.uint64(min(place + FETCH_AHEAD, last))])
    return np.uint32(due[place])


@inline
def _credit(state: State, account: Account, packets: Int, added_bits: int) -> None:
    """The device has now generated `packets` packets, the new ones of `added_bits`."""
    state.totals.users += account.packets == 0
    state.totals.level_generated_bits[np.uint8(account.level)] += added_bits
    account.packets = int(packets)
    account.generated_bits += added_bits
    kpis.update_satisfaction(state.totals, account)


@stage
def _book_periodic(state: State) -> None:
    """`_book_any` for periodic packets that never leave a buffer unsent, which is quicker."""
    devices, now_s, header_bits = state.devices, state.run.now_s, state.traffic.header_bits
    for place in range(state.run.due_devices):
        device = _due_device(state, place)
        account = devices.accounts[device]
        before = np.int64(account.packets)
        if periodic_time_s(account, before) > now_s:
            continue
        # Most have one or two new packets. Drawing two spares a branch that is hard to guess.
        two = periodic_time_s(account, before + 1) <= now_s
        added = periodic_bytes(state, device, before) + two * periodic_bytes(
            state, device, before + 1
        )
        more, packets = periodic_time_s(account, before + 2) <= now_s, before + 1 + two
        while more:
            added += periodic_bytes(state, device, packets)
            packets += 1
            more = periodic_time_s(account, packets) <= now_s
        _credit(state, account, packets, int(8 * added + (packets - before) * header_bits))
        devices.due_s[device] = periodic_time_s(account, packets)
        devices.buffer_bits[device] = balance_bits(account)


@stage
def _book_any(state: State) -> None:
    """Add each due device's new packets. Drop its oldest while they overfill it or are too late."""
    settings, devices, now_s = state.settings, state.devices, state.run.now_s
    # A packet counts as delivered at the end of a phase.
    patience_s = state.traffic.deadline_s - settings.phase_subframes / 1000
    for place in range(state.run.due_devices):
        device = _due_device(state, place)
        account, added_bits = devices.accounts[device], 0
        packets, known = np.int64(account.packets), account.packets
        next_s = packet_time_s(state, device, packets)
        while next_s <= now_s:
            added_bits += packet_bits(state, device, packets)
            packets += 1
            next_s = packet_time_s(state, device, packets)
        if added_bits:
            _credit(state, account, packets, added_bits)
        while balance_bits(account) > 0:
            expiry_s = packet_time_s(state, device, account.oldest_packet) + patience_s
            if expiry_s >= now_s and balance_bits(account) <= state.traffic.buffer_limit_bits:
                next_s = min(next_s, expiry_s)
                break
            oldest_bits = packet_bits(state, device, account.oldest_packet)
            account.dropped_bits += oldest_bits - account.oldest_sent_bits
            state.totals.dropped_unseen_bits += oldest_bits * (account.oldest_packet >= known)
            account.oldest_packet, account.oldest_sent_bits = account.oldest_packet + 1, 0
        devices.due_s[device] = min(next_s, _NEVER_S)
        devices.buffer_bits[device] = balance_bits(account)


@inline
def deliver(state: State, device: Int, block_bits: int) -> int:
    """Send a device's oldest bits in one transport block, and return how many there were."""
    devices = state.devices
    account = devices.accounts[device]
    bits = min(balance_bits(account), block_bits)
    account.sent_bits += bits
    account.oldest_sent_bits += bits
    state.totals.level_sent_bits[np.uint8(account.level)] += bits
    kpis.update_satisfaction(state.totals, account)
    devices.buffer_bits[device] = balance_bits(account)
    devices.sent_bits[device] = account.sent_bits
    return bits


@inline
def pass_oldest(state: State, device: Int) -> bool:
    """Move on from a device's oldest packet if that is wholly sent, and say whether it was."""
    account = state.devices.accounts[device]
    if account.oldest_sent_bits == 0:
        return False
    bits = packet_bits(state, device, account.oldest_packet)
    if bits > account.oldest_sent_bits:
        return False
    account.oldest_packet += 1
    account.oldest_sent_bits -= bits
    return True


@compiled
def retire(state: State, device: Int) -> None:
    """Move a device's oldest packet past all that are wholly sent, without counting them."""
    while pass_oldest(state, device):
        pass


@entry
def write_ages_s(state: State, out: Array) -> None:
    """How long each candidate's oldest packet has waited."""
    for row in range(len(out)):
        device = np.uint32(state.table.device[row])
        retire(state, device)
        oldest = state.devices.accounts[device].oldest_packet
        out[row] = state.run.now_s - packet_time_s(state, device, oldest)


@entry
def bits_born_after(state: State, times_s: Array) -> int:
    """Of the packets that are booked, with a time for each device."""
    bits = 0
    for device in range(len(times_s)):
        number = np.int64(state.devices.accounts[device].packets) - 1
        while number >= 0 and packet_time_s(state, device, number) > times_s[device]:
            bits += packet_bits(state, device, number)
            number -= 1
    return bits


@entry
def count_born_by(state: State, time_s: float, out: Array) -> None:
    """Each device's packets, among those that are booked."""
    for device in range(len(out)):
        number = np.int64(state.devices.accounts[device].packets)
        while number > 0 and packet_time_s(state, device, number - 1) > time_s:
            number -= 1
        out[device] = number


@entry
def write_unsent(state: State, first: Array, born_s: Array, bits: Array) -> None:
    """The packets that are still in a device, each device's from its `first` on."""
    for device in range(len(first)):
        account = state.devices.accounts[device]
        for number in range(account.oldest_packet, account.packets):
            place = first[device] + number - account.oldest_packet
            born_s[place] = packet_time_s(state, device, number)
            bits[place] = packet_bits(state, device, number)
