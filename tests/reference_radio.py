"""The whole radio in plain NumPy and Python, for one Doppler group on the strip.

This half sends the blocks, and `reference_cell.py` adds the access and the downlink.
It is told the SNR of the devices in the beam, and shares no other code with the simulator.
"""

import math
from collections import defaultdict

import numpy as np

from leo_nbiot_env.standard import BLOCK_BITS, RU_COUNTS
from reference import Reference, approximate, split_mix

ACCESS, BARRING, BLOCK_ERROR = 2, 5, 6


def halves(seed, devices, numbers, stream):
    """A draw's upper and lower half, each from 0 to below 1."""
    bits = split_mix(seed, np.atleast_1d(devices), numbers, stream)
    return (bits >> np.uint64(32)) / 2**32, (bits & np.uint64(2**32 - 1)) / 2**32


def best_format(scenario, snr_db, held_bits):
    """By brute force: MCS, repetitions, subframes, block bits and margin in dB."""
    radio, link, options = scenario.radio, scenario.link, []
    longest = radio.phase_subframes // 2 if scenario.access else radio.phase_subframes
    for doublings in range(int(math.log2(radio.max_repetitions)) + 1):
        margins = snr_db + sum(link.repetition_gain_db[:doublings]) - np.array(link.required_snr_db)
        if margins[0] < 0:
            continue
        mcs, unit = np.flatnonzero(margins >= 0)[-1], 120 / radio.subcarrier_khz * 2**doublings
        sizes = [
            (int(count * unit), bits)
            for count, bits in zip(RU_COUNTS.tolist(), BLOCK_BITS[mcs].tolist(), strict=True)
            if count * unit <= longest and (bits <= 1000 or radio.device_category == "NB2")
        ]
        subframes, bits = next((one for one in sizes if one[1] >= held_bits), sizes[-1])
        options.append((mcs, 2**doublings, subframes, bits, margins[mcs]))
    return max(options, key=lambda one: min(one[3], held_bits) / one[2])


class RadioReference(Reference):
    def start(self):
        count = len(self.x)
        self.ready_s, self.seen = np.full(count, -np.inf), np.full(count, -9)
        self.connected = np.zeros(count, bool)
        self.failures, self.attempts = np.zeros((2, count), int)
        self.awake, self.fix_s, self.above_sleep_j = np.full(count, -9), *np.zeros((2, count))

    def held(self, devices):
        return self.generated_bits[devices] - self.sent_bits[devices]

    def with_link(self, in_beam):
        link, doublings = self.scenario.link, int(math.log2(self.scenario.radio.max_repetitions))
        return (
            in_beam["snr_db"] + sum(link.repetition_gain_db[:doublings]) >= link.required_snr_db[0]
        )

    def spend(self, devices, milliwatts, milliseconds):
        self.above_sleep_j[devices] += milliwatts * milliseconds / 1e6

    def send(self, device, subcarrier, start, chosen, number):
        mcs, repetitions, subframes, block_bits, margin_db = chosen
        odds = 9 * 10 ** (margin_db / self.scenario.link.error_slope_db)
        draw = halves(self.seed + np.uint64(number), device, self.slot, BLOCK_ERROR)[0][0]
        bits = 0 if draw < 1 / (1 + odds) else min(block_bits, self.held(device))
        self.sent_bits[device] += bits
        self.ends[subcarrier] = self.done[device] = start + subframes
        energy = self.scenario.energy
        self.spend(device, energy.sending_mw - energy.listening_mw, subframes)
        self.grants.append((device, 0, subcarrier, start, subframes, mcs, bits, repetitions))

    def send_more(self, senders, snr_db, time, most_grants):
        number = 0
        while senders:
            number, before, senders = number + 1, senders, []
            for device in before:
                if not self.held(device) or len(self.grants) == most_grants:
                    continue
                chosen = best_format(self.scenario, snr_db[device], self.held(device))
                ready = self.done[device] + self.gap(device, number)
                free = self.ends <= ready
                lane = np.where(free, self.ends, -1).argmax() if free.any() else self.ends.argmin()
                start = max(self.ends[lane], ready)
                if start + chosen[2] <= time and self.pay(device, number):
                    self.send(device, lane, start, chosen, number)
                    senders.append(device)

    def step(self, in_beam):
        """Play one phase at the weights α, β, 0. Returns the rows of `grants()`."""
        scenario, radio, link = self.scenario, self.scenario.radio, self.scenario.link
        passes, phase = divmod(self.phase, scenario.phases_per_pass)
        self.slot_s, period_s = radio.slot_s, scenario.strip.period_s
        self.slot = passes * int(period_s / self.slot_s) + phase
        self.now_s = scenario.head_start_s + passes * period_s + phase * self.slot_s
        self.generate(in_beam["device"], self.now_s)
        snr_db = self.snr_db = dict(zip(in_beam["device"], in_beam["snr_db"], strict=True))
        devices = in_beam["device"][self.with_link(in_beam)]
        devices = devices[self.held(devices) > 0]
        self.wake(devices)
        time = self.contend(devices)
        devices = devices[self.connected[devices]]

        held = self.held(devices)
        formats = [best_format(scenario, snr_db[one], self.held(one)) for one in devices]
        lengths = np.array([one[2] for one in formats], int)
        mcs = np.searchsorted(link.required_snr_db, [snr_db[one] for one in devices], "right") - 1
        alpha, beta, _ = self.weights
        profits = alpha / held.max(initial=1) * held + beta / 11 * (1 + mcs.clip(0))
        profits = np.rint(profits * 2**30) / 2**30
        schedule = approximate(profits, lengths, time // 8 * 8, radio.beam_subcarriers)
        most_grants = int(radio.grants_per_s * radio.phase_subframes / 1000)
        ranked = np.argsort(-profits / lengths, kind="stable")
        rows = ranked[schedule[ranked] >= 0][:most_grants]
        rows = np.array(sorted(row for row in rows if self.pay(devices[row], 0)), int)

        self.grants, self.ends, self.done = (
            [],
            np.zeros(radio.beam_subcarriers, int),
            defaultdict(int),
        )
        for row in rows:
            self.send(devices[row], schedule[row], self.ends[schedule[row]], formats[row], 0)
        self.send_more(list(devices[rows]), snr_db, time, most_grants)
        emptied = self.held(devices) == 0
        listened = np.where(emptied, [self.done[one] for one in devices], radio.phase_subframes)
        self.spend(devices, scenario.energy.listening_mw - scenario.energy.idle_mw, listened)
        self.connected[devices[emptied]] = False
        self.phase += 1
        return np.array(self.grants, int).reshape(-1, 8)
