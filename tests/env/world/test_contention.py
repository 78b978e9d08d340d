"""Random access on the NPRACH, its controls, and the agents that set them."""

import math

import numpy as np
import pytest

from helpers import ACCESS, MISSION_V2, changed, final_kpis, play, small, started
from leo_nbiot_agents.training.plan import first_action
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate

ONE_LEVEL = {"opportunities": 5, "preambles": 48, "repetitions": 4, "weaker_classes": []}
ONE_LEVEL |= {"detection": "certain", "load_control": False}

pytestmark = pytest.mark.filterwarnings("ignore")


def crowd(devices, **access):
    """Everyone is in the beam for the middle phases of each pass."""
    return load_scenario(
        {
            "passes": 150,
            "strip": {"length_km": 1, "beam_diameter_km": 200},
            "fleet": {"devices": devices},
            "traffic": {"periods_s": [600], "period_shares": [1]},
            "doppler": {"precompensated": True},
            "access": {**ONE_LEVEL, **access},
        }
    )


def wake_together(scenario):
    """One small packet for everyone, just before the fifth phase of each pass."""
    times_s = scenario.strip.period_s * np.arange(1, scenario.passes + 1) + 14

    def traffic(devices, duration_s, rng):
        near = np.flatnonzero(np.abs(devices["across_km"]) < 90)
        return (
            np.tile(near, len(times_s)),
            times_s.repeat(len(near)),
            np.full(len(near) * len(times_s), 2),
        )

    return traffic


def windows_of(devices, **access):
    """The devices that woke, and for each pass the counts of the phase in which they did."""
    scenario = crowd(devices, **access).with_changes({"traffic.deadline_s": 5})
    env, counts = started(scenario=scenario, traffic=wake_together(scenario)), []
    phase = env.simulator.state.cell.phase
    for _ in play(env, np.zeros(3)):
        if phase.attempts:
            counts.append((phase.attempts, phase.successes, phase.collided))
    assert len(counts) == scenario.passes
    return np.count_nonzero(env.device_table()["generated_bits"]), np.array(counts)


@pytest.mark.parametrize(("devices", "barring"), [(70, 0), (270, 0), (800, 0), (800, 0.7)])
def test_first_attempts_match_the_closed_forms(devices, barring):
    count, seen = windows_of(
        devices, max_attempts=1, retry_s=100, barring=barring, barring_wait_s=100
    )
    chance = (1 - barring) / 240  # that a device takes a given preamble
    alone = 240 * count * chance * (1 - chance) ** (count - 1)
    collided = 240 * (1 - (1 - chance) ** count) - alone
    errors = 4 * seen.std(axis=0) / math.sqrt(len(seen)) + 1e-9
    assert (abs(seen.mean(axis=0) - [count * (1 - barring), alone, collided]) <= errors).all()


def test_a_short_back_off_retries_within_the_phase_until_the_attempts_run_out():
    """In a crowd nobody gets through, and each tries at the next opportunities: of five, the
    fifth leaves one attempt, the fourth two, and the others all three."""
    count, seen = windows_of(6000, max_attempts=3, backoff_s=0.256, retry_s=100)
    assert seen[:, 0].mean() == pytest.approx(count * (1 + 2 + 3 * 3) / 5, rel=0.002)
    assert seen[:, 1].max() == 0


@pytest.mark.parametrize(("preambles", "left"), [(48, 3472), (12, 3568)])
def test_the_nprach_takes_its_true_time_and_subcarriers(preambles, left):
    env = started("LeoNbIot/Allocation-v0", scenario=crowd(10, preambles=preambles))
    assert env.reset()[0]["limits"].tolist() == [left, 12]


def test_a_device_contends_once_in_a_pass_while_it_has_data():
    scenario = crowd(1).with_changes({"passes": 3, "traffic.periods_s": [10]})
    env = started(scenario=scenario)
    final_kpis(env)
    totals, attempts = env.simulator.state.totals, env.simulator.state.cell.totals.attempts
    assert attempts == 3 < totals.granted == totals.linked


def test_each_satellite_keeps_the_controls_that_were_set_for_it():
    walker = {"satellites": 300, "planes": 20}
    scenario = changed("iot-ntn", fleet__devices=300, orbits={"hours": 0.1, "walker": walker})
    env, asked = started(ACCESS, scenario=scenario), {}
    while env.steps_taken < env.episode_steps:
        satellite, action = env.satellite, env.action_space.sample()
        open_share = env.simulator.state.cell.in_force["open_share"][satellite]
        assert open_share == pytest.approx(asked.get(satellite, 1))
        asked[satellite] = 2 ** (-4 * (float(action[9]) + 1))
        env.step(action)
    assert 1 < len(asked) < env.episode_steps / 4


@pytest.mark.parametrize("env_id", [ACCESS, MISSION_V2])
def test_an_env_that_controls_access_adds_the_default_cell(env_id):
    env = started(env_id, scenario=small(energy={}, passes=1))
    env.hold(first_action(10) if env_id == ACCESS else 0)
    assert env.scenario == small(energy={}, passes=1, access={})
    assert 0 < env.measures()["battery_years_median"] < 38


def test_barring_gets_more_alarms_through():
    runs = evaluate(["fair-rate", "adaptive-barring"], "alarms", seeds=range(10), workers=1)
    in_time = runs.groupby("agent")["alarms_in_time_share"].mean()
    assert in_time["adaptive-barring"] > 1.3 * in_time["fair-rate"]
    assert "Collisions" in runs["limited_by"][0]
