"""Random access, the downlink and their energy, clause by clause and in plain Python.

A device has the standard's own variables. The base station's side, which the standard leaves open,
is as docs/access.md describes it. The reference is for one Doppler group on the strip.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

from cells import WEIGHTS
from helpers import started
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


@dataclass
class Mac:
    """TS 36.321, 5.1.1: what a random access procedure starts with."""

    level: int
    levels_configured: int
    backoff_parameter_s: float = 0.0
    transmission_counter: int = 1
    transmission_counter_ce: int = 1
    t300_expiry_s: float | None = None


class CellReference(RadioReference):
    """`in_force` are the open share of the classes and the least power that are in force."""

    def start(self):
        super().start()
        count = len(self.x)
        self.due_slot, self.woke = np.zeros(count, int), np.zeros(count, bool)
        self.credit, self.next_class, self.mac, self.seen_rules = 0.0, 0, {}, set()
        self.subframes_per_s = self.scenario.downlink.subframes_per_s
        self.subframes_per_s += 1000 * (self.scenario.radio.carriers - 1)
        self.classes = self.scenario.access.classes
        self.step_km = self.scenario.strip.ground_speed_km_per_s * self.scenario.radio.slot_s
        self.error_db, self.next_measurement = np.zeros(count), np.zeros(count, int)

    def measured_dbm(self, device):
        return received_dbm(self.scenario, self.snr_db[device]) + self.error_db[device]

    def normal(self, device, number, stream):
        return NORMAL[split_mix(self.seed, np.array([device]), number, stream)[0] % np.uint64(1024)]

    def is_accessing(self, device):
        """TS 36.331, 5.3.3.2: barring is checked when the procedure is initiated, and not again."""
        return device in self.mac

    def lose_link(self, devices):
        self.connected[devices], self.failures[devices] = False, 0
        for device in devices:
            self.mac.pop(device, None)

    def measure(self, device, has_link):
        """Whether a device with data finds that it may use the cell."""
        access, energy = self.scenario.access, self.scenario.energy
        if self.slot < self.next_measurement[device]:
            return False
        is_due = self.due_slot[device] <= self.slot
        is_busy = self.connected[device] or self.is_accessing(device)
        is_busy = is_busy and self.seen[device] >= self.slot - 1
        measures = is_due and not is_busy
        if is_due and energy.look_ms:
            self.wake(np.array([device]))
        if measures:
            self.error_db[device] = access.measurement_bias_db * self.normal(device, 0, BIAS)
            self.error_db[device] += access.measurement_noise_db * self.normal(
                device, self.slot, NOISE
            )
            self.spend(device, energy.listening_mw - energy.idle_mw, energy.look_ms)
        is_below = self.measured_dbm(device) < self.in_force[1]
        let_in = has_link and (is_busy or not is_below)  # TS 36.304, 5.2.3.2a, is of idle mode
        self.seen_rules |= {"kept below Qrxlevmin"} if let_in and is_below else set()
        if measures and not let_in:
            self.next_measurement[device] = self.slot + max(
                1, round(access.look_every_s / self.slot_s)
            )
            if energy.look_ms:
                self.idle(device, self.next_measurement[device])
        return let_in

    def with_link(self, in_beam):
        radius_km = self.scenario.strip.beam_diameter_km / 2
        left_km = np.sqrt(np.maximum(radius_km**2 - in_beam["across_km"] ** 2, 0))
        slots = np.maximum(left_km + in_beam["ahead_km"], 0) / self.step_km
        self.last_slot = dict(zip(in_beam["device"], self.slot + slots.astype(int), strict=True))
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
        """A device that waits sleeps once its pass is over."""
        end = math.ceil((self.scenario.end_s - self.scenario.head_start_s) / self.slot_s - 1e-6)
        until_slot = min(until_slot, self.last_slot[device] + 1, end)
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

    def first_level(self, device):
        return sum(self.measured_dbm(device) < one.below_dbm for one in self.classes[1:])

    def join_queue(self, device, luck):
        """TS 36.331, 5.3.3.14: under barring by RSRP, only the other levels count as configured."""
        if self.is_accessing(device) and not self.failures[device]:
            self.seen_rules.add("first preamble in a later phase")
        if not self.is_accessing(device):
            configured = len(self.classes) - self.scenario.access.barred_coverage_classes
            self.mac[device] = Mac(self.first_level(device), configured)
        kind = self.mac[device].level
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
        """TS 36.321, 6.1.5: the back-off indicator is a subheader of one octet."""
        return responses * self.scenario.downlink.response_bits + 8

    def msg4_bits(self, early):
        """TS 36.331, 5.3.3.4b: an EDT ends with a shorter message."""
        return 80 if early else self.scenario.downlink.msg4_bits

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
        self.seen_rules |= {"a shared RAR"} if len(message) > 1 else set()
        if not collided:
            self.left, self.promised = self.left - later_price, self.promised + grant
            self.msg3 += acks
            self.early |= {device} if early else set()
            self.signal(device, msg3 + acks, self.message_price(message) + later_price)
        return msg3

    def hold_opportunity(self, time_s, kind):
        access, level = self.scenario.access, self.classes[kind]
        trying = np.array(self.queues.pop((round(time_s, 6), kind), [])[::-1], int)
        backoff, pick = halves(self.seed, trying, self.attempts[trying], ACCESS)
        luck = halves(self.seed, trying, self.attempts[trying], DETECTION)[0]
        # TS 36.321, 5.1.2: a carrier at random, and on it a preamble.
        chosen = (pick * level.preambles * self.scenario.radio.carriers).astype(int)
        carriers = chosen // level.preambles
        need_db = access.detection_snr_db - access.detection_gain_db * math.log2(
            level.repetitions / 8
        )
        need_db -= 10 * math.log10(self.scenario.radio.subcarrier_khz / 3.75)  # a preamble's tone
        odds = [99 * 10 ** ((self.snr_db[d] - need_db) / access.detection_slope_db) for d in trying]
        detected = luck >= 1 / (1 + np.array(odds))

        messages, addressed, unanswered, msg3_of, meant_for = {}, {}, {}, {}, {}
        for place, device in enumerate(trying):
            carrier, collided = carriers[place], np.sum(chosen == chosen[place]) > 1
            is_answerable = self.scenario.downlink.answers_collisions or not collided
            if chosen[place] not in msg3_of and detected[place] and is_answerable:
                self.message = messages.get(carrier, [])
                msg3_of[chosen[place]] = msg3 = self.answer(device, collided)
                messages[carrier], meant_for[chosen[place]] = self.message, device
                (addressed if msg3 else unanswered).setdefault(carrier, []).append(device)
            msg3_of.setdefault(chosen[place], 0)
        for carrier in sorted(unanswered) if self.backoff_indicator_s else ():
            self.send_backoff_indicator(unanswered[carrier], addressed.setdefault(carrier, []))

        for place, device in enumerate(trying):
            self.attempts[device] += 1
            self.signal(device, 6.4 * level.repetitions, access.response_ms)
            mac, msg3 = self.mac[device], msg3_of[chosen[place]]
            mac.t300_expiry_s = mac.t300_expiry_s or time_s + access.t300_s
            if msg3 and np.sum(chosen == chosen[place]) == 1:
                self.connected[device], self.failures[device] = True, 0
                del self.mac[device]
                continue
            now_s = time_s + (6.4 * level.repetitions + access.response_ms) / 1000
            if self.can_decode(device, addressed.get(carriers[place], [])):
                mac.backoff_parameter_s = self.backoff_indicator_s  # TS 36.321, 5.1.4
            if msg3 and not self.can_decode(device, [meant_for[chosen[place]]]):
                self.seen_rules.add("a RAR too weak for a second sender")
                self.receive_no_response(mac)
            elif msg3:
                now_s += self.fail_contention_resolution(device, mac, msg3)
            else:
                self.receive_no_response(mac)
            self.retry(device, mac, now_s, backoff[place], pick[place])

    def can_decode(self, device, addressed):
        """A message for a device that needs as many repetitions as this one, or more."""
        return any(self.message_price([one]) >= self.message_price([device]) for one in addressed)

    def send_backoff_indicator(self, unanswered, addressed):
        """TS 36.321, 6.1.5: a RAR may be its header alone."""
        weakest = min(unanswered, key=self.snr_db.get)
        price = self.price(weakest, 8)
        if not self.can_decode(weakest, addressed) and self.promised + price <= self.left:
            self.left -= price
            addressed.append(weakest)
            self.seen_rules.add("BI alone")

    def receive_no_response(self, mac):
        """TS 36.321, 5.1.4."""
        mac.transmission_counter += 1
        mac.transmission_counter_ce += 1
        if mac.transmission_counter_ce == self.classes[mac.level].attempts + 1:
            mac.transmission_counter_ce = 1
            if mac.level + 1 < mac.levels_configured:
                mac.level += 1
                self.seen_rules.add("next CE level")
            elif mac.levels_configured < len(self.classes):
                self.seen_rules.add("kept from a barred level")

    def fail_contention_resolution(self, device, mac, msg3):
        """TS 36.321, 5.1.5, which leaves PREAMBLE_TRANSMISSION_COUNTER_CE as it is."""
        heard_ms = self.message_price([device]) + self.scenario.access.response_ms
        self.signal(device, msg3, heard_ms)
        mac.transmission_counter += 1
        self.seen_rules.add("failed contention resolution")
        return (msg3 + heard_ms) / 1000

    def retry(self, device, mac, now_s, backoff, luck):
        """TS 36.331, 5.3.3.6: only T300's expiry tells the upper layers that the access failed."""
        access = self.scenario.access
        next_s = now_s + float(np.float32(mac.backoff_parameter_s)) * backoff
        has_ended = mac.transmission_counter == access.max_attempts + 1
        self.seen_rules.add("back-off" if mac.backoff_parameter_s else "no back-off")
        if has_ended or next_s >= mac.t300_expiry_s:
            self.seen_rules.add("last attempt" if has_ended else "T300")
            self.failures[device] = 0
            del self.mac[device]
            self.wait(device, max(mac.t300_expiry_s, now_s) + access.retry_s)
        else:
            self.failures[device] = mac.transmission_counter - 1
            self.wait(device, next_s)
            self.join_queue(device, luck)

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
            passes = device % 10 in open_classes and self.first_level(device) < allowed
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
        if not radio.harq_processes or number % radio.harq_processes:
            return 0
        return math.ceil(radio.round_trip_ms) + 11 + radio.harq_processes * self.price(device)


def played_beside_the_reference(scenario):
    """Compare every grant, the downlink and the energy. Return the env, reference and grants."""
    beams, rows = [], []
    env = started(scenario=scenario, link=lambda seen, rng: beams.append(seen) or seen["mcs"])
    plain, cell = CellReference.following(env, (0.3, 0.7, 0)), env.simulator.state.cell
    plain.start()
    for phase in range(env.episode_steps):
        plain.in_force = cell.in_force["open_share"][0], cell.in_force["least_dbm"][0]
        plain.backoff_indicator_s = cell.in_force["backoff_s"][0]
        env.step(WEIGHTS)
        rows.append(np.stack(list(env.grants().values()), axis=1))
        assert np.array_equal(rows[-1], plain.step(beams[phase]))
        each_phase = plain.subframes_per_s * scenario.radio.slot_s
        assert env.last_phase()["downlink_use"] == pytest.approx(1 - plain.left / each_phase)
    sleep_j = scenario.energy.sleep_mw * scenario.end_s / 1000
    expected_j = sleep_j + plain.above_sleep_j + plain.upkeep_j()
    table = env.device_table()
    idles = table["energy_idle_j"] > 0  # the others listen for longer than their phases last
    assert table["energy_j"][idles] == pytest.approx(expected_j[idles], rel=1e-5)
    assert table["energy_j"] == pytest.approx(expected_j, rel=1e-3)
    return env, plain, rows
