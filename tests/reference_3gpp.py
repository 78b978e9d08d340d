"""`access.rules = "3gpp"`, clause by clause and with the standard's own variables.

It extends the reference of the simplified rules. The base station's side, which the standard leaves
open, is as docs/access.md describes it.
"""

import math
from dataclasses import dataclass

import numpy as np

from reference_cell import DETECTION, CellReference
from reference_radio import ACCESS, halves


@dataclass
class Mac:
    """TS 36.321, 5.1.1: what a random access procedure starts with."""

    level: int
    levels_configured: int
    backoff_parameter_s: float = 0.0
    transmission_counter: int = 1
    transmission_counter_ce: int = 1
    t300_expiry_s: float | None = None


class Reference3gpp(CellReference):
    def start(self):
        super().start()
        self.mac, self.seen_rules = {}, set()

    def with_link(self, in_beam):
        radius_km = self.scenario.strip.beam_diameter_km / 2
        left_km = np.sqrt(np.maximum(radius_km**2 - in_beam["across_km"] ** 2, 0))
        slots = np.maximum(left_km + in_beam["ahead_km"], 0) / self.step_km
        self.last_slot = dict(zip(in_beam["device"], self.slot + slots.astype(int), strict=True))
        return super().with_link(in_beam)

    def idle(self, device, until_slot):
        """A device that waits sleeps once its pass is over."""
        end = math.ceil((self.scenario.end_s - self.scenario.head_start_s) / self.slot_s - 1e-6)
        super().idle(device, min(until_slot, self.last_slot[device] + 1, end))

    def is_accessing(self, device):
        """TS 36.331, 5.3.3.2: barring is checked when the procedure is initiated, and not again."""
        return device in self.mac

    def lose_link(self, devices):
        super().lose_link(devices)
        for device in devices:
            self.mac.pop(device, None)

    def measure(self, device, has_link):
        """TS 36.304, 5.2.3.2a: the criterion S is one of idle mode."""
        is_busy = self.connected[device] or self.is_accessing(device)
        if not (is_busy and self.seen[device] >= self.slot - 1):
            return super().measure(device, has_link)
        if has_link and self.measured_dbm(device) < self.in_force[1]:
            self.seen_rules.add("kept below Qrxlevmin")
        in_force, self.in_force = self.in_force, (self.in_force[0], -np.inf)
        let_in = super().measure(device, has_link)
        self.in_force = in_force
        return let_in

    def join_queue(self, device, luck):
        """TS 36.331, 5.3.3.14: under barring by RSRP, only the other levels count as configured."""
        if self.is_accessing(device) and not self.failures[device]:
            self.seen_rules.add("first preamble in a later phase")
        if not self.is_accessing(device):
            configured = len(self.classes) - self.scenario.access.barred_coverage_classes
            self.mac[device] = Mac(super().class_of(device, 0), configured)
        super().join_queue(device, luck)

    def class_of(self, device, failures):
        return self.mac[device].level if device in self.mac else super().class_of(device, 0)

    def rar_bits(self, responses):
        """TS 36.321, 6.1.5: the back-off indicator is a subheader of one octet."""
        return super().rar_bits(responses) + 8

    def msg4_bits(self, early):
        """TS 36.331, 5.3.3.4b: an EDT ends with a shorter message."""
        return 80 if early else super().msg4_bits(early)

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
