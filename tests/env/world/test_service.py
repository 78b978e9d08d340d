"""The service objective: its KPIs, its rewards and how it ranks missions."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import ALLOCATION, MISSION_V2, WEIGHTS, changed, play, small, started
from leo_nbiot_env import ENV_IDS, InputError
from leo_nbiot_env.state.service import SERVICE_KEYS
from leo_nbiot_experiments import evaluate, sweep

pytestmark = pytest.mark.filterwarnings("ignore:the action hardly matters")


def arrivals_s(packets, grants):
    """When each packet's last bit is sent, from the bits that each device sent in each phase."""
    device, born_s, size = packets
    found = np.full(len(device), np.inf)
    for one in np.unique(device):
        own = np.flatnonzero(device == one)[np.argsort(born_s[device == one])]
        times_s, bits = grants[grants[:, 0] == one, 1:].T
        done = np.searchsorted(np.cumsum(bits), np.cumsum(8 * size[own]))
        found[own] = np.append(times_s, np.inf)[done]
    return found


def newest_s(device, born_s, arrived_s, devices, times_s):
    """(devices, times): the birth of the newest packet that has arrived."""
    newest = np.full((devices, len(times_s)), -np.inf)
    for one, birth_s, arrival_s in zip(device, born_s, arrived_s, strict=True):
        newest[one] = np.maximum(newest[one], np.where(times_s >= arrival_s, birth_s, -np.inf))
    return newest


@pytest.mark.parametrize("objective", ["paper", "service"])
def test_the_kpis_match_a_plain_computation_from_the_packets_and_grants(objective):
    scenario, rng = (
        small(passes=3, fleet__devices=150, service__target_delay_s=4000),
        np.random.default_rng(0),
    )
    end_s = scenario.end_s
    packets = rng.integers(140, size=900), rng.uniform(0, end_s, 900), rng.integers(20, 200, 900)
    env = started(
        scenario=scenario, traffic=lambda *_: packets, objective=objective, track_delay=True
    )
    grants, sending_ms, asking = [], 0, 0
    for _ in range(env.episode_steps):
        time_s, asking = env.time_s + 0.64, asking + env.candidate_count
        env.step(np.zeros(3))
        sent = env.grants()
        grants += [
            (one, time_s, bits) for one, bits in zip(sent["device"], sent["bits"], strict=True)
        ]
        sending_ms += sent["subframes"].sum()
    device, born_s, _ = packets
    arrived_s, times_s = (
        arrivals_s(packets, np.array(grants)),
        (np.arange(20_000) + 0.5) / 20_000 * end_s,
    )
    real, ideal = (newest_s(device, born_s, one, 150, times_s) for one in (arrived_s, born_s))
    delivered, joules = (
        np.isfinite(arrived_s).sum(),
        0.589 * sending_ms / 1000 + 0.0031 * 2 * asking,
    )
    assert 0.2 < delivered / 900 < 0.9
    assert {key: env.measures()[key] for key in (*SERVICE_KEYS, "age_mean_s")} == pytest.approx(
        {
            "on_time_share": np.mean(arrived_s - born_s <= 4000),
            "freshness": np.exp((real - times_s) / 4000).sum()
            / np.exp((ideal - times_s) / 4000).sum(),
            "energy_efficiency": delivered / 900 * 0.5 / (0.5 + joules / delivered),
            "age_mean_s": np.mean(times_s - np.maximum(real, 0)),
        },
        rel=1e-3,
    )


def test_a_formula_and_a_list_of_the_same_packets_score_the_same():
    rarely = {"mean_interval_s": 1e15, "radius_km": 1}  # bursts make the packets a list
    both = [small(passes=2), small(passes=2, traffic__bursts=rarely)]
    first, second = (evaluate("fair-rate", one, seeds=[1], objective="service") for one in both)
    assert first[[*SERVICE_KEYS, "return"]].values == pytest.approx(
        second[[*SERVICE_KEYS, "return"]].values
    )


def test_the_energy_that_counts_is_the_radios_own():
    scenario = changed(
        "iot-ntn",
        orbits__hours=0.3,
        energy={"look_ms": 0, "sync_ms": 0, "linger_s": 0, "listening_mw": 3.1},
    )
    env = started(scenario=scenario, objective="service")
    env.hold(np.zeros(3))
    table, delivered = env.device_table(), env.simulator.state.service.deliveries.packets
    joules = sum(table[f"energy_{name}_j"].sum() for name in ("idle", "listening", "sending"))
    expected = delivered / env.counts()["packets"] * 0.5 / (0.5 + joules / delivered)
    assert env.scores()["energy_efficiency"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_rewards_sum_to_the_weighted_kpis_on_every_id(env_id):
    own = {"reward": "shaped"} if env_id == MISSION_V2 else {}
    env, paid = started(env_id, passes=1, objective="service", preference=(5, 3, 2), **own), 0.0
    for _, reward, _, _, info in play(env):
        paid = paid + reward
        assert all(0 <= info[key] <= 1 for key in SERVICE_KEYS)
    final = 100 * np.array([info[key] for key in SERVICE_KEYS])
    assert paid == pytest.approx(final if "/MO" in env_id else final @ (0.5, 0.3, 0.2), rel=1e-5)
    assert env.scores()["return"] == pytest.approx(final @ (0.5, 0.3, 0.2))
    assert final.min() > 0


def test_the_objective_changes_nothing_but_the_reward():
    paper, service = (started(passes=1, objective=one) for one in ("paper", "service"))
    for first, second in zip(play(paper), play(service), strict=True):
        assert np.array_equal(first[0], second[0])
        assert first[4].items() < second[4].items()
    assert list(paper.reset(options={"objective": "service"})[1])[:3] == list(SERVICE_KEYS)
    with pytest.raises(InputError, match="Did you mean 'service'"):
        gym.make(WEIGHTS, objective="servise")


def test_serving_almost_nobody_scores_near_nothing():
    env = started(ALLOCATION, objective="service")
    for step in range(env.episode_steps):
        action = env.action_space.nvec - 1
        action[0] *= step % 10 > 0
        env.step(action)
    assert 0 < env.scores()["return"] < 0.5


def test_more_satellites_never_score_lower(tmp_path):
    scenario = changed("iot-ntn", fleet__devices=3000, orbits__hours=12)
    vary = {"orbits.walker.satellites": [6, 12, 24, 72]}
    runs = sweep(tmp_path, scenario, vary=vary, objective="service", workers=1)
    assert set(runs["objective"]) == {"service"}
    for key in ("return", *SERVICE_KEYS):
        assert (np.diff(runs[key]) > -0.005).all(), key
