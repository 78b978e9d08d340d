"""Buffers, deadlines, Poisson arrivals and bursts."""

from collections import deque

import numpy as np
import pytest
from scipy import stats

from helpers import (
    CONTROL,
    changed,
    small,
    started,
)
from leo_nbiot_env.world.traffic import packets
from leo_nbiot_experiments import evaluate
from users_code import scattered

BURSTS = {"mean_interval_s": 2000, "radius_km": 30, "size_bytes": 40}


@pytest.mark.parametrize(
    "limits", [{}, {"deadline_s": 7000}, {"deadline_s": 9e3, "buffer_limit_bytes": 90}]
)
@pytest.mark.parametrize(
    "model",
    [{}, {"arrivals": "poisson"}, {"bursts": BURSTS}, {"arrivals": "none", "bursts": BURSTS}, None],
)
def test_buffers_equal_plain_queues_of_packets(model, limits):
    scenario = small(
        passes=3, fleet__devices=1500, radio__subcarriers=1, traffic={**(model or {}), **limits}
    )
    env = started(CONTROL, scenario=scenario, traffic=scattered if model is None else None)
    state = env.simulator.state
    listing = packets.periodic(state)
    if state.run.listed_packets:
        owners = np.repeat(np.arange(1500), np.diff(state.packets.first))
        listing = owners, state.packets.time_s, state.packets.size_bytes
    coming, queues = [deque() for _ in range(1500)], [deque() for _ in range(1500)]
    for device, time_s, size in zip(*(column.tolist() for column in listing), strict=True):
        coming[device].append([time_s, 8 * size])
    generated, sent, dropped = np.zeros((3, 1500), int)

    def held(device, now_s):
        queue = queues[device]
        while coming[device] and coming[device][0][0] <= now_s:
            generated[device] += coming[device][0][1]
            queue.append(coming[device].popleft())
        while queue and (
            now_s + 0.64 - queue[0][0] > limits.get("deadline_s", np.inf)
            or sum(bits for _, bits in queue) > 8 * limits.get("buffer_limit_bytes", np.inf)
        ):
            dropped[device] += queue.popleft()[1]
        return sum(bits for _, bits in queue)

    for _ in range(env.episode_steps):
        asking, now_s = env.candidates(), float(state.run.now_s)
        assert asking["buffer_bits"].tolist() == [held(one, now_s) for one in asking["device"]]
        assert asking["age_s"].tolist() == [now_s - queues[one][0][0] for one in asking["device"]]
        env.step(env.action_space.sample())
        for device, bits in zip(env.grants()["device"], env.grants()["bits"].tolist(), strict=True):
            sent[device] += bits
            while bits and bits >= queues[device][0][1]:
                bits -= queues[device].popleft()[1]
            if bits:
                queues[device][0][1] -= bits
    buffered, table = [held(one, scenario.end_s) for one in range(1500)], env.device_table()
    assert np.array_equal(generated, sent + buffered + dropped)
    for name, bits in {"generated": generated, "sent": sent, "dropped": dropped}.items():
        assert np.array_equal(table[f"{name}_bits"], bits), name
    assert (sent.sum() > 0, dropped.sum() > 0) == (True, bool(limits))


def test_a_deadline_bounds_the_delay_and_shows_in_the_kpis():
    free, bound = (
        evaluate("fair-rate", small(traffic__deadline_s=one), seeds=[0]).iloc[0]
        for one in (None, 3000)
    )
    assert bound["delay_p95_s"] < 3000 < free["delay_median_s"]
    assert bound["user_fairness"] < free["user_fairness"] - 0.1
    assert bound["dropped_share"] > 0.4


def test_poisson_arrivals_follow_their_laws():
    traffic = {"arrivals": "poisson", "periods_s": [2000], "period_shares": [1]}
    env = started(scenario=small(traffic=traffic))
    listed, mean = env.simulator.state.packets, env.scenario.end_s / 2000
    counts = np.diff(listed.first)
    assert [counts.mean(), counts.var()] == pytest.approx([mean, mean], rel=0.05)
    assert stats.kstest(listed.time_s[listed.first[:-1]], "expon", (0, 2000)).pvalue > 0.01
    assert listed.size_bytes.mean() == pytest.approx(32.9, abs=0.2)


def test_bursts_follow_their_laws():
    bursts = {"mean_interval_s": 100, "radius_km": 10, "share": 0.5, "spread_s": 4}
    scenario = small(traffic={"arrivals": "none", "bursts": bursts})
    state = started(scenario=scenario).simulator.state
    found = packets.bursts(state, scenario.traffic.bursts, np.random.default_rng(0))
    assert len(found) == pytest.approx(scenario.end_s / 100, rel=0.1)
    # A disc holds this share of the strip, less what its edges cut off.
    covered = np.pi * 10**2 / (400 * 100) * (1 - 4 * 10 * (400 + 100) / (3 * np.pi * 400 * 100))
    assert np.mean([len(one[0]) for one in found]) == pytest.approx(
        0.5 * (1 + 6400 * covered), rel=0.04
    )
    spread = np.mean([np.var(one[1], ddof=1) for one in found])
    assert spread == pytest.approx(stats.beta(3, 4, scale=4).var(), rel=0.04)
    assert max(np.ptp(state.devices.position_km[0, one[0]]) for one in found) <= 20


def test_alarms_in_time_are_counted_apart_from_reports():
    """Only alarms have 7 bytes, and each device's packets leave in order."""
    scenario = changed("alarms", fleet__devices=9000, traffic__bursts__size_bytes=7)
    env = started(scenario=scenario, seed=2)
    packets, sent, arrived = env.simulator.state.packets, {}, 0
    for _ in range(env.episode_steps):
        now_s = env.time_s
        env.step(np.zeros(3))
        for device, bits in zip(env.grants()["device"], env.grants()["bits"], strict=True):
            for place in range(*packets.first[device : device + 2]):
                if now_s + 1.28 - 10 <= packets.time_s[place] <= now_s:
                    size = 8 * (int(packets.size_bytes[place]) + 29)
                    part = min(bits, size - sent.get(place, 0))
                    sent[place], bits = sent.get(place, 0) + part, bits - part
                    arrived += part > 0 and sent[place] == size == 8 * 36
    raised = np.sum((packets.size_bytes == 7) & (packets.time_s <= scenario.end_s))
    assert 0 < arrived < raised
    assert env.measures()["alarms_in_time_share"] == arrived / raised
    assert np.isnan(started(track_delay=True).measures()["alarms_in_time_share"])


def test_the_load_differs_between_episodes_and_a_region_holds_its_share():
    region = {"latitude_deg": 40, "longitude_deg": -4, "spread_km": 60, "share": 0.1}
    changes = {"fleet.devices": 24_000, "fleet.regions": [region], "orbits.hours": 0.3}
    scenario = changed("constellation", traffic__load_range=(0.125, 2), **changes)
    env, packets = started(scenario=scenario), []
    for seed in range(8):
        env.reset(seed=seed)
        env.hold(np.zeros(3))
        packets.append(env.counts()["packets"])
    assert max(packets) > 4 * min(packets)
    table = env.device_table()
    near = np.hypot(table["latitude_deg"] - 40, 0.77 * (table["longitude_deg"] + 4)) < 3 * 60 / 111
    assert near.mean() == pytest.approx(0.12, abs=0.01)
