"""The standard model of access, the downlink and their energy, in plain NumPy and Python.

Like the reference that it extends, it is for one Doppler group on the strip.
"""

import math

import numpy as np
from scipy.stats import norm

from leo_nbiot_env.standard import BLOCK_BITS, MULTI_TONE_SNR_DB, RU_COUNTS
from reference import split_mix
from reference_radio import ACCESS, BARRING, RadioReference, best_format, halves

DETECTION, BIAS, NOISE = 7, 10, 11
NORMAL = norm.ppf((np.arange(1024) + 0.5) / 1024)


def received_dbm(scenario, snr_db):
    """In 15 kHz: the uplink's budget gives the path's loss, and the downlink has the same."""
    link = scenario.link
    noise_dbw = -228.6 + 10 * math.log10(1000 * scenario.radio.subcarrier_khz)
    loss_db = link.device_power_dbm - 30 + link.antenna.g_over_t_db_per_k - noise_dbw - snr_db
    sharing = scenario.radio.carriers if scenario.downlink.shares_power else 1
    return (
        link.downlink_dbw_per_mhz - 10 * math.log10(sharing) + 30 + 10 * math.log10(0.015) - loss_db
    )


def message_subframes(scenario, snr_db, bits):
    """By brute force over every MCS, length and number of repetitions."""
    noise_dbm = -198.6 + 10 * math.log10(290 * 15_000) + scenario.downlink.noise_figure_db
    spare_db = received_dbm(scenario, snr_db) - noise_dbm - scenario.downlink.margin_db
    gains_db = [*scenario.link.repetition_gain_db, *[scenario.link.repetition_gain_db[-1]] * 4]
    works = spare_db + np.cumsum([0, *gains_db])[:, None] >= np.array(MULTI_TONE_SNR_DB[:11])
    lengths = RU_COUNTS << np.arange(12)[:, None, None] + np.zeros((11, 1), int)
    return int(lengths[works[:, :, None] & (BLOCK_BITS[:11] >= bits)].min())


class CellReference(RadioReference):
    """`in_force` are the open share of the classes and the least power that are in force."""

    def start(self):
        super().start()
        count = len(self.x)
        self.due_slot, self.woke = np.zeros(count, int), np.zeros(count, bool)
        self.credit, self.next_class, self.shared, self.answered_collisions = 0.0, 0, 0, 0
        self.subframes_per_s = self.scenario.downlink.subframes_per_s
        self.subframes_per_s += 1000 * (self.scenario.radio.carriers - 1)
        self.classes = self.scenario.access.classes
        self.error_db, self.next_measurement = np.zeros(count), np.zeros(count, int)

    def measured_dbm(self, device):
        return received_dbm(self.scenario, self.snr_db[device]) + self.error_db[device]

    def normal(self, device, number, stream):
        return NORMAL[split_mix(self.seed, np.array([device]), number, stream)[0] % np.uint64(1024)]

    def is_accessing(self, device):
        return self.failures[device] > 0

    def lose_link(self, devices):
        self.connected[devices], self.failures[devices] = False, 0

    def measure(self, device, has_link):
        """Whether a device with data finds that it may use the cell."""
        access, energy = self.scenario.access, self.scenario.energy
        if self.slot < self.next_measurement[device]:
            return False
        is_due = self.due_slot[device] <= self.slot
        goes_on = self.seen[device] >= self.slot - 1
        measures = is_due and not (
            goes_on and (self.connected[device] or self.is_accessing(device))
        )
        if is_due and energy.look_ms:
            self.wake(np.array([device]))
        if measures:
            self.error_db[device] = access.measurement_bias_db * self.normal(device, 0, BIAS)
            self.error_db[device] += access.measurement_noise_db * self.normal(
                device, self.slot, NOISE
            )
            self.spend(device, energy.listening_mw - energy.idle_mw, energy.look_ms)
        let_in = has_link and self.measured_dbm(device) >= self.in_force[1]
        if measures and not let_in:
            self.next_measurement[device] = self.slot + max(
                1, round(access.look_every_s / self.slot_s)
            )
            if energy.look_ms:
                self.idle(device, self.next_measurement[device])
        return let_in

    def with_link(self, in_beam):
        pairs = zip(in_beam["device"], super().with_link(in_beam), strict=True)
        return np.array(
            [self.held(one) > 0 and self.measure(one, link) for one, link in pairs], bool
        )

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

    def idle(self, device, until_slot):
        energy = self.scenario.energy
        idle_ms = 1000 * self.slot_s * max(0, until_slot - 1 - self.awake[device])
        self.spend(device, energy.idle_mw - energy.sleep_mw, idle_ms)
        self.awake[device] = max(self.awake[device], until_slot - 1)

    def wait(self, device, ready_s):
        slot = self.slot + max(1, int((ready_s - self.now_s) / self.slot_s))
        self.idle(device, slot)
        self.ready_s[device], self.seen[device], self.due_slot[device] = ready_s, slot - 1, slot

    def signal(self, device, sent_ms, heard_ms):
        energy = self.scenario.energy
        self.spend(device, energy.sending_mw - energy.idle_mw, sent_ms)
        self.spend(device, energy.listening_mw - energy.idle_mw, heard_ms)

    def class_of(self, device, failures):
        classes, power_dbm = self.classes, self.measured_dbm(device)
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

    def message_price(self, devices):
        """Of one message that responds to all of these."""
        weakest = min(devices, key=self.snr_db.get)
        return self.price(weakest, self.rar_bits(len(devices)))

    def rar_bits(self, responses):
        return responses * self.scenario.downlink.response_bits

    def msg4_bits(self, early):
        return self.scenario.downlink.msg4_bits

    def answer(self, device, collided=False):
        """Returns the length of the Msg3 that was granted, or 0."""
        scenario, radio, downlink = self.scenario, self.scenario.radio, self.scenario.downlink
        early = self.held(device) + 88 <= scenario.access.early_data_bits
        message, response = [device], self.message_price([device])
        if 0 < len(self.message) < downlink.responses_per_message:
            more = self.message_price([*self.message, device]) - self.message_price(self.message)
            if more <= response:
                message, response = [*self.message, device], more
        later = [self.msg4_bits(early)] + [downlink.release_bits] * bool(
            downlink.release_bits and not early
        )
        later_price = sum(self.price(device, bits) for bits in later)
        grant = self.price(device) * (not early)
        _, repetitions, length, bits, _ = best_format(scenario, self.snr_db[device], 88)
        msg3 = length * math.ceil(88 / bits)
        acks = downlink.acknowledgements * len(later) * repetitions * 30 / radio.subcarrier_khz
        full = (
            self.msg3
            and self.msg3 + msg3 + acks > radio.phase_subframes * radio.beam_subcarriers / 4
        )
        if full or self.promised + response + later_price + grant > self.left:
            return 0
        self.message, self.left, self.msg3 = message, self.left - response, self.msg3 + msg3
        self.shared += len(message) > 1
        if not collided:
            self.left, self.promised = self.left - later_price, self.promised + grant
            self.msg3 += acks
            self.early |= {device} if early else set()
            self.signal(device, msg3 + acks, self.message_price(message) + later_price)
        return msg3

    def hold_opportunity(self, time_s, kind):
        access, one = self.scenario.access, self.classes[kind]
        trying = np.array(self.queues.pop((round(time_s, 6), kind), [])[::-1], int)
        backoff, pick = halves(self.seed, trying, self.attempts[trying], ACCESS)
        luck = halves(self.seed, trying, self.attempts[trying], DETECTION)[0]
        chosen = (pick * one.preambles).astype(int)
        need_db = access.detection_snr_db - access.detection_gain_db * math.log2(
            one.repetitions / 8
        )
        self.message, granted, downlink = [], {}, self.scenario.downlink
        for place, device in enumerate(trying):
            odds = 99 * 10 ** ((self.snr_db[device] - need_db) / access.detection_slope_db)
            heard, alone = luck[place] >= 1 / (1 + odds), np.sum(chosen == chosen[place]) == 1
            self.attempts[device] += 1
            self.signal(device, 6.4 * one.repetitions, access.response_ms)
            if alone and heard and self.answer(device):
                self.connected[device], self.failures[device] = True, 0
                continue
            if not alone and downlink.answers_collisions and chosen[place] not in granted:
                granted[chosen[place]] = heard and self.answer(device, collided=True)
            lost_ms = msg3 = granted.get(chosen[place], 0)
            if msg3:
                heard_ms = self.message_price([device]) + access.response_ms
                self.signal(device, msg3, heard_ms)
                lost_ms, self.answered_collisions = msg3 + heard_ms, self.answered_collisions + 1
            self.failures[device] = (self.failures[device] + 1) % access.max_attempts
            wait_s = access.backoff_s * backoff[place] + access.retry_s * (
                not self.failures[device]
            )
            self.wait(
                device,
                time_s + (6.4 * one.repetitions + access.response_ms + lost_ms) / 1000 + wait_s,
            )
            if self.failures[device]:
                self.join_queue(device, pick[place])

    def meet_barring(self, devices):
        access = self.scenario.access
        self.credit += 10 * self.in_force[0]
        count = min(10, int(self.credit + 1e-9))
        open_classes = (self.next_class + np.arange(count)) % 10
        self.credit, self.next_class = self.credit - count, (self.next_class + count) % 10
        allowed = len(self.classes) - access.barred_coverage_classes
        for device, passing, luck in zip(
            devices, *halves(self.seed, devices, self.phase, BARRING), strict=True
        ):
            passes = device % 10 in open_classes and self.class_of(device, 0) < allowed
            if self.is_accessing(device) or (passes and passing >= access.barring):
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
        self.lose_link(new)
        self.seen[due] = self.slot
        self.left = int(self.subframes_per_s * self.slot_s + 1e-6)
        self.promised = sum(map(self.price, due[self.connected[due]]))
        self.meet_barring(due[~self.connected[due]])
        listed = [(round(t, 6), kind, t) for kind, times in enumerate(self.times) for t in times]
        for _, kind, time_s in sorted(listed):
            self.hold_opportunity(time_s, kind)
        area = sum(
            len(times) * 6.4 * one.repetitions * one.preambles * 3.75 / radio.subcarrier_khz
            for times, one in zip(self.times, self.classes, strict=True)
        )
        return radio.phase_subframes - math.ceil(
            (area + self.msg3 / radio.carriers) / radio.subcarriers - 1e-6
        )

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
