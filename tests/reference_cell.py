"""The standard model of access, the downlink and their energy, in plain NumPy and Python.

Like the reference that it extends, it is for one Doppler group on the strip.
"""

import math

import numpy as np

from leo_nbiot_env.standard import BLOCK_BITS, MULTI_TONE_SNR_DB, RU_COUNTS
from reference_radio import ACCESS, BARRING, RadioReference, best_format, halves

DETECTION = 7


def received_dbm(scenario, snr_db):
    """In 15 kHz: the uplink's budget gives the path's loss, and the downlink has the same."""
    link = scenario.link
    noise_dbw = -228.6 + 10 * math.log10(1000 * scenario.radio.subcarrier_khz)
    loss_db = link.device_power_dbm - 30 + link.antenna.g_over_t_db_per_k - noise_dbw - snr_db
    return link.downlink_dbw_per_mhz + 30 + 10 * math.log10(0.015) - loss_db


def message_subframes(scenario, snr_db, bits):
    """By brute force over every MCS, length and number of repetitions."""
    noise_dbm = -198.6 + 10 * math.log10(290 * 15_000) + scenario.downlink.noise_figure_db
    spare_db = received_dbm(scenario, snr_db) - noise_dbm - scenario.downlink.margin_db
    gains_db = [*scenario.link.repetition_gain_db, *[scenario.link.repetition_gain_db[-1]] * 4]
    works = spare_db + np.cumsum([0, *gains_db])[:, None] >= np.array(MULTI_TONE_SNR_DB[:11])
    lengths = RU_COUNTS << np.arange(12)[:, None, None] + np.zeros((11, 1), int)
    return int(lengths[works[:, :, None] & (BLOCK_BITS[:11] >= bits)].min())


class CellReference(RadioReference):
    """`levers` are the open share of the classes and the least power that are in force."""

    def start(self):
        super().start()
        count = len(self.x)
        self.due_slot, self.woke = np.zeros(count, int), np.zeros(count, bool)
        self.credit, self.next_class = 0.0, 0
        self.classes = self.scenario.access.classes

    def with_link(self, in_beam):
        strong = received_dbm(self.scenario, in_beam["snr_db"]) >= self.levers[1]
        return super().with_link(in_beam) & strong

    def wake(self, devices):
        energy = self.scenario.energy
        devices = devices[self.awake[devices] < self.slot]
        new = devices[self.awake[devices] < self.slot - 1]
        gaps_s = self.now_s - self.fix_s[new]
        hot_fixes = np.maximum(
            np.minimum(1, gaps_s / energy.fix_valid_s), gaps_s / energy.hot_for_s
        )
        self.above_sleep_j[new] += np.minimum(hot_fixes * energy.hot_fix_j, energy.cold_fix_j)
        self.fix_s[new], self.woke[new], self.awake[devices] = self.now_s, True, self.slot
        self.spend(new, energy.listening_mw - energy.idle_mw, energy.sync_ms)
        self.spend(new, energy.idle_mw - energy.sleep_mw, 1000 * energy.linger_s)
        self.spend(devices, energy.idle_mw - energy.sleep_mw, 1000 * self.slot_s)

    def upkeep_j(self):
        energy = self.scenario.energy
        hot_fixes = (self.scenario.end_s - self.fix_s) / energy.hot_for_s
        return np.minimum(hot_fixes * energy.hot_fix_j, energy.cold_fix_j) * self.woke

    def wait(self, device, ready_s):
        energy = self.scenario.energy
        slot = self.slot + max(1, int((ready_s - self.now_s) / self.slot_s))
        idle_ms = 1000 * self.slot_s * max(0, slot - 1 - self.awake[device])
        self.spend(device, energy.idle_mw - energy.sleep_mw, idle_ms)
        self.awake[device] = max(self.awake[device], slot - 1)
        self.ready_s[device], self.seen[device], self.due_slot[device] = ready_s, slot - 1, slot

    def signal(self, device, sent_ms, heard_ms):
        energy = self.scenario.energy
        self.spend(device, energy.sending_mw - energy.idle_mw, sent_ms)
        self.spend(device, energy.listening_mw - energy.idle_mw, heard_ms)

    def class_of(self, device, failures):
        classes, power_dbm = (
            self.classes,
            received_dbm(self.scenario, self.snr_db[device]),
        )
        found = sum(power_dbm < one.below_dbm for one in classes[1:])
        while found < len(classes) - 1 and failures >= classes[found].attempts:
            found, failures = found + 1, failures - classes[found].attempts
        return found

    def join_queue(self, device, luck):
        kind = self.class_of(device, self.failures[device])
        period_s, times = self.classes[kind].period_ms / 1000, self.times[kind]
        if times and self.ready_s[device] <= times[0] - period_s * (1 - 1e-6):
            times = times[int(luck * len(times)) :]
        if later := [one for one in times if one >= self.ready_s[device] - 1e-6 * period_s]:
            self.queues.setdefault((round(later[0], 6), kind), []).append(device)

    def price(self, device, bits=None):
        grant = message_subframes(self.scenario, self.snr_db[device], 16)
        return grant + (message_subframes(self.scenario, self.snr_db[device], bits) if bits else 0)

    def answer(self, device):
        scenario, radio = self.scenario, self.scenario.radio
        early = self.held(device) + 88 <= scenario.access.early_data_bits
        messages = self.price(device, scenario.downlink.response_bits)
        messages += self.price(device, scenario.downlink.msg4_bits)
        grant, (_, _, length, bits, _) = (
            self.price(device) * (not early),
            best_format(scenario, self.snr_db[device], 88),
        )
        msg3 = length * math.ceil(88 / bits)
        full = self.msg3 and self.msg3 + msg3 > radio.phase_subframes * radio.subcarriers / 4
        if full or self.promised + messages + grant > self.left:
            return False
        self.left, self.promised = self.left - messages, self.promised + grant
        self.msg3 += msg3
        self.early |= {device} if early else set()
        self.signal(device, msg3, messages)
        return True

    def hold_opportunity(self, time_s, kind):
        access, one = self.scenario.access, self.classes[kind]
        trying = np.array(self.queues.pop((round(time_s, 6), kind), [])[::-1], int)
        backoff, pick = halves(self.seed, trying, self.attempts[trying], ACCESS)
        luck = halves(self.seed, trying, self.attempts[trying], DETECTION)[0]
        chosen = (pick * one.preambles).astype(int)
        need_db = access.detection_snr_db - access.detection_gain_db * math.log2(
            one.repetitions / 8
        )
        for place, device in enumerate(trying):
            odds = 99 * 10 ** ((self.snr_db[device] - need_db) / access.detection_slope_db)
            heard = np.sum(chosen == chosen[place]) == 1 and luck[place] >= 1 / (1 + odds)
            self.attempts[device] += 1
            self.signal(device, 6.4 * one.repetitions, access.response_ms)
            if heard and self.answer(device):
                self.connected[device], self.failures[device] = True, 0
                continue
            self.failures[device] = (self.failures[device] + 1) % access.max_attempts
            wait_s = access.backoff_s * backoff[place] + access.retry_s * (
                not self.failures[device]
            )
            self.wait(device, time_s + (6.4 * one.repetitions + access.response_ms) / 1000 + wait_s)
            if self.failures[device]:
                self.join_queue(device, pick[place])

    def meet_the_gate(self, devices):
        access = self.scenario.access
        self.credit += 10 * self.levers[0]
        count = min(10, int(self.credit + 1e-9))
        open_classes = (self.next_class + np.arange(count)) % 10
        self.credit, self.next_class = self.credit - count, (self.next_class + count) % 10
        allowed = len(self.classes) - access.barred_coverage_classes
        for device, passing, luck in zip(
            devices, *halves(self.seed, devices, self.phase, BARRING), strict=True
        ):
            passes = device % 10 in open_classes and self.class_of(device, 0) < allowed
            if self.failures[device] or (passes and passing >= access.barring):
                self.join_queue(device, luck)
            else:
                wait_s = (0.7 + 0.6 * int(luck * 2**16) / 2**16) * access.barring_wait_s
                self.wait(device, max(self.now_s, self.ready_s[device]) + wait_s)

    def contend(self, devices):
        radio, start_s = self.scenario.radio, self.slot * self.slot_s
        self.times, self.queues, self.early, self.msg3 = [], {}, set(), 0
        for one in self.classes:
            first, stop = (
                math.ceil(1000 * time_s / one.period_ms - 1e-6)
                for time_s in (start_s, start_s + self.slot_s)
            )
            self.times.append(
                [self.now_s + n * one.period_ms / 1000 - start_s for n in range(first, stop)]
            )
        due = devices[self.due_slot[devices] <= self.slot]
        new = due[self.seen[due] < self.slot - 1]
        self.connected[new], self.failures[new], self.seen[due] = False, 0, self.slot
        self.left = int(self.scenario.downlink.subframes_per_s * self.slot_s + 1e-6)
        self.promised = sum(map(self.price, due[self.connected[due]]))
        self.meet_the_gate(due[~self.connected[due]])
        listed = [(round(t, 6), kind, t) for kind, times in enumerate(self.times) for t in times]
        for _, kind, time_s in sorted(listed):
            self.hold_opportunity(time_s, kind)
        area = sum(
            len(times) * 6.4 * one.repetitions * one.preambles * 3.75 / radio.subcarrier_khz
            for times, one in zip(self.times, self.classes, strict=True)
        )
        return radio.phase_subframes - math.ceil((area + self.msg3) / radio.subcarriers - 1e-6)

    def pay(self, device, number):
        price = 0 if number == 0 and device in self.early else self.price(device)
        affordable = price <= self.left
        self.left -= price * affordable
        return affordable

    def gap(self, device, number):
        radio = self.scenario.radio
        if number % radio.harq_processes:
            return 0
        return math.ceil(radio.round_trip_ms) + 11 + radio.harq_processes * self.price(device)
