"""A plain NumPy model of the strip, one phase at a time, for the compiled path to match.

It shares the fleet, Table I and the packet-size quantiles with the simulator, and no code.
Geometry is in float32, as it is there, so that devices on a ring's edge fall the same way.
"""

import numpy as np

from leo_nbiot_env.standard import BLOCK_BITS, RU_COUNTS

F = np.float32


def ranking(profits, weights, capacity):
    order = np.argsort(-profits / weights, kind="stable")
    return order[(weights[order] <= capacity) & (profits[order] >= 0)]


def greedy(profits, weights, capacity, subcarriers=12):
    schedule, waiting = np.full(len(profits), -1), ranking(profits, weights, capacity)
    for subcarrier in range(subcarriers):
        critical = np.searchsorted(np.cumsum(weights[waiting]), capacity, side="right")
        schedule[waiting[:critical]] = subcarrier
        waiting = waiting[critical:]
    return schedule


def approximate(profits, weights, capacity, subcarriers=12):
    schedule, order = np.full(len(profits), -1), ranking(profits, weights, capacity)
    chosen = order[np.cumsum(weights[order]) <= subcarriers * capacity]
    free = np.full(subcarriers, capacity)
    for device in chosen[np.argsort(-weights[chosen], kind="stable")]:
        emptiest = free.argmax()
        if weights[device] <= free[emptiest]:
            schedule[device] = emptiest
            free[emptiest] -= weights[device]
    return schedule


def time_shares(claims, subframes):
    """Adams' method: the units go to the lowest of all the quotients 0/S, 1/S, 2/S, ..."""
    units, groups = subframes // 8, np.flatnonzero(claims > 0)
    held, group = np.meshgrid(np.arange(units), groups)
    held, group = held.ravel(), group.ravel()
    order = np.lexsort((group, -claims[group], held / claims[group]))
    return 8 * np.bincount(group[order[:units]], minlength=len(claims))


def jain(values):
    return values.sum() ** 2 / (len(values) * (values**2).sum()) if values.any() else 0.0


def kpis(generated, sent, levels, subframes):
    """The three KPIs from scratch."""
    users = generated > 0
    by_level = [np.bincount(levels[users], bits[users]) for bits in (sent, generated)]
    occupied = by_level[1] > 0
    coverage = by_level[0][occupied] / by_level[1][occupied]
    return sent.sum() / max(subframes, 1), jain(sent[users] / generated[users]), jain(coverage)


def split_mix(seed, devices, numbers, stream=0):
    counter = devices.astype(np.uint64) << np.uint64(32) | np.asarray(numbers).astype(np.uint64)
    counter |= np.uint64(stream << 60)
    bits = seed + counter * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits ^ bits >> np.uint64(31)


class Reference:
    @classmethod
    def following(cls, env, weights, scheduler=approximate):
        """Carry on from where an env stands."""
        self, state = cls(), env.simulator.state
        self.scenario, self.weights, self.scheduler = env.scenario, weights, scheduler
        self.phase, self.seed = int(state.run.step), state.run.seed
        self.x, self.y = state.devices.position_km[:2].copy()
        self.sizes = state.packets.size_quantiles
        for name in ("offset_s", "period_s", "packets", "generated_bits", "sent_bits"):
            setattr(self, name, state.devices.accounts[name].copy())
        return self

    def generate(self, devices, now_s):
        while True:
            next_s = self.offset_s[devices] + self.packets[devices] * self.period_s[devices]
            devices = devices[next_s <= now_s]
            if len(devices) == 0:
                return
            luck = split_mix(self.seed, devices, self.packets[devices]) >> np.uint64(50)
            size = self.sizes[luck].astype(int) + self.scenario.traffic.header_bytes
            self.generated_bits[devices] += 8 * size
            self.packets[devices] += 1

    def step(self):
        """Play one phase. Returns the rows of device, subcarrier, subframes and bits sent."""
        scenario, strip, radio = self.scenario, self.scenario.strip, self.scenario.radio
        passes, phase = divmod(self.phase, scenario.phases_per_pass)
        self.phase += 1

        # Geometry and traffic.
        radius = F(strip.beam_diameter_km / 2)
        centre = F(
            phase * (strip.ground_speed_km_per_s * radio.slot_s) - strip.beam_diameter_km / 2
        )
        near = np.arange(*np.searchsorted(self.x, F([centre - radius - 1, centre + radius + 1])))
        in_beam = near[(self.x[near] - centre) ** 2 + self.y[near] ** 2 <= radius**2]
        self.generate(
            in_beam, scenario.head_start_s + passes * strip.period_s + phase * radio.slot_s
        )

        # Candidates and their links.
        devices = in_beam[self.generated_bits[in_beam] > self.sent_bits[in_beam]]
        held = self.generated_bits[devices] - self.sent_bits[devices]
        ahead, aside = self.x[devices] - centre, self.y[devices]
        mcs = np.clip(11 * (1 - np.sqrt(ahead**2 + aside**2) * (1 / radius)), 0, 10).astype(int)
        left = np.clip((np.sqrt(radius**2 - aside**2) + ahead) * (F(0.5) / radius), 0, 1)
        group = ((ahead + radius) * F(1 / scenario.group_width_km)).astype(int)
        group = np.minimum(group, scenario.groups - 1)
        column = (BLOCK_BITS[mcs, :-1] < held[:, None]).sum(axis=1)
        subframes, bits = 8 * RU_COUNTS[column], np.minimum(held, BLOCK_BITS[mcs, column])

        # Profits, time shares and packing.
        alpha, beta, gamma = self.weights
        profits = alpha / held.max(initial=1) * held + beta / 11 * (1 + mcs)
        profits = np.rint((profits + gamma * (1 - left.astype(float))) * 2**30) / 2**30
        claims = np.bincount(group, profits if profits.any() else None, scenario.groups)
        schedule = np.full(len(devices), -1)
        for number, share in enumerate(time_shares(claims, radio.phase_subframes)):
            members = np.flatnonzero(group == number)
            schedule[members] = self.scheduler(
                profits[members], subframes[members], share, radio.carriers * radio.subcarriers
            )

        granted = schedule >= 0
        self.sent_bits[devices[granted]] += bits[granted]
        return np.stack([devices, schedule, subframes, bits], axis=1)[granted]
