"""Random access on the NPRACH, its controls, and the agents that set them."""

import math

import numpy as np
import pytest

from helpers import ACCESS, changed, final_kpis, play, small, started
from leo_nbiot_agents.training.plan import first_action
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate, paired_differences


def crowd(devices, **access):
    """Everyone is in the beam for the middle phases of each pass."""
    return load_scenario(
        {
            "passes": 150,
            "strip": {"length_km": 1, "beam_diameter_km": 200},
            "fleet": {"devices": devices},
            "traffic": {"periods_s": [600], "period_shares": [1]},
            "doppler": {"precompensated": True},
            "access": {"model": "nprach", "opportunities": 5, **access},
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
    phase = env._simulator.state.cell.phase
    for _ in play(env, np.zeros(3)):
        if phase.attempts:
            counts.append((phase.attempts, phase.successes, phase.collided_slots))
    assert len(counts) == scenario.passes
    return np.count_nonzero(env.device_table()["generated_bits"]), np.array(counts)


@pytest.mark.parametrize(("devices", "barring"), [(70, 0), (270, 0), (800, 0), (800, 0.7)])
def test_first_attempts_match_the_closed_forms(devices, barring):
    count, seen = windows_of(devices, max_attempts=1, retry_s=100, barring=barring)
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
    totals, attempts = env._simulator.state.totals, env._simulator.state.cell.totals.attempts
    assert attempts == 3 < totals.granted == totals.linked


def test_each_satellite_keeps_the_controls_that_were_set_for_it():
    walker = {"satellites": 300, "planes": 20}
    env = started(
        ACCESS,
        scenario=changed(
            "iot-ntn-idealised", fleet__devices=300, orbits={"hours": 0.1, "walker": walker}
        ),
    )
    state, asked = env._simulator.state, {}
    while env.steps_taken < env.episode_steps:
        satellite, action = state.visits[env.steps_taken].satellite, env.action_space.sample()
        window = asked.get(satellite, (24, 0))
        assert (state.access.window.opportunities, state.access.window.barring) == pytest.approx(
            window
        )
        assert state.run.data_subframes == 3840 - math.ceil(window[0] * 25.6 - 1e-6)
        time, barring = (action[8:].astype(float) + 1) / 2
        asked[satellite] = round(1 + 74 * time), 1 - 2 ** (-8 * barring)
        env.step(action)
    assert 1 < len(asked) < env.episode_steps / 4


def test_load_control_keeps_the_throughput_up_in_overload():
    def kbps(devices, control):
        changes = {"fleet.devices": devices, "access.load_control": control, "orbits.hours": 0.15}
        scenario = changed("iot-ntn-idealised", traffic__head_start_s=3600, **changes)
        return final_kpis(started(scenario=scenario), np.zeros(3))[0]

    controlled = [kbps(devices, True) for devices in (100_000, 400_000, 800_000)]
    assert controlled[0] < controlled[1]
    assert controlled[2] > 0.9 * max(controlled) > 5 * kbps(400_000, False)


def test_access_v0_brings_a_model_that_energy_can_count():
    env = started(ACCESS, scenario=small(energy={}, passes=1))
    final_kpis(env, first_action(10))
    assert env.scenario.access.model == "nprach"
    assert 0 < env.measures()["battery_years_median"] < 38


def test_adapting_wins_on_alarms():
    runs = evaluate(["fair-rate", "adaptive-barring", "learned-access"], "alarms", workers=1)
    assert (paired_differences(runs, "fair-rate")["return"] > 5).all()
    assert "gave up" in runs["limited_by"][0]
