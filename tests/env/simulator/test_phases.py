"""The compiled phase, against the NumPy reference."""

import numpy as np
import pytest

import reference
from helpers import ACCESS, ALLOCATION, CONTROL, changed, final_kpis, play, small, started
from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_env.envs import Controls, weights_action
from leo_nbiot_env.schedulers import exact
from leo_nbiot_env.simulator.objectives import episode_return
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.bounds.knapsacks import Instance
from leo_nbiot_experiments.speed.peers import arc_flow_optimum

SCHEDULERS = ["greedy", "approximate", "exact"]
PAPER_WEIGHTS = [(0.2, 0.7, 0.1), (0, 0.4, 0.6), (0.8, 0, 0.2)]


def grant_records(env):
    return np.rec.fromarrays(env.grants().values(), names=list(env.grants()))


def grant_rows(env):
    grants = env.grants()
    return np.stack([grants[key] for key in ("device", "subcarrier", "subframes", "bits")], axis=1)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize(
    ("scenario", "weights"),
    [
        (small(passes=3), (0.2, 0.7, 0.1)),
        (small(passes=2, traffic__header_bytes=30, radio__phase_subframes=333), (0, 1, 0)),
        (changed("hotspots", passes=2), (0.8, 0, 0.2)),
        (small(passes=2, radio__carriers=2, fleet__devices=15_000), (0.8, 0, 0.2)),
        (small(passes=2, radio__carrier_ghz=4, strip__width_km=30), (0.2, 0.7, 0.1)),
        (changed("paper", passes=1, strip__length_km=500, fleet__devices=75_000), (0, 0.4, 0.6)),
    ],
)
def test_the_compiled_path_matches_the_reference_grant_for_grant(scheduler, scenario, weights):
    env, granted = started(scenario=scenario, scheduler=scheduler), 0
    packer = exact if scheduler == "exact" else getattr(reference, scheduler)
    plain = reference.Reference.following(env, weights, packer)
    for _ in play(env, weights_action(weights)):
        assert np.array_equal(grant_rows(env), plain.step())
        granted += len(grant_rows(env))
    assert granted > 1000


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [
        (CONTROL, small(passes=3, traffic__buffer_limit_bytes=60)),
        (
            ACCESS,
            small(passes=2, link__model="budget", link__satellite_set=3, link__shadowing_std_db=3),
        ),
        (
            CONTROL,
            changed(
                "constellation", fleet__devices=30_000, orbits__hours=0.5, traffic__head_start_s=9e3
            ),
        ),
    ],
)
def test_invariants_hold_in_every_phase(scheduler, env_id, scenario):
    env = started(env_id, scenario=scenario, scheduler=scheduler, preference=(0.2, 0.3, 0.5))
    simulator, radio = env.simulator, env.scenario.radio
    sent, rewards, time_for_data = (
        np.zeros(simulator.world.devices),
        0.0,
        simulator.state.run.data_subframes,
    )
    for steps, (_, reward, _, _, info) in enumerate(play(env), 1):
        grants, grid = grant_records(env), np.full((radio.subcarriers, time_for_data), -1)
        for grant in grants:
            cells = grid[grant["subcarrier"], grant["start"] :][: grant["subframes"]]
            assert cells.tolist() == [-1] * grant["subframes"], "overlap, or past the phase's end"
            cells[:] = grant["group"]
        assert ((grid == grid.max(axis=0)) | (grid < 0)).all(), "two Doppler groups at once"
        assert len(set(grants["device"])) == len(grants)

        sent[grants["device"]] += grants["bits"]
        table, buffered = env.device_table(), simulator.state.devices.buffer_bits
        assert np.array_equal(table["generated_bits"], sent + buffered + table["dropped_bits"])
        assert (
            0
            <= buffered.min()
            <= buffered.max()
            <= 8 * (scenario.traffic.buffer_limit_bytes or 1e9)
        )
        scratch = reference.kpis(
            table["generated_bits"], sent, table["coverage_level"], steps * radio.phase_subframes
        )
        assert [info[key] for key in KPI_KEYS] == pytest.approx(scratch, rel=1e-9)
        rewards, time_for_data = rewards + reward, simulator.state.run.data_subframes
    assert sent.sum() > 0
    assert (table["dropped_bits"].sum() > 0) == bool(scenario.traffic.buffer_limit_bytes)
    throughput, user, coverage = scratch
    expected = 100 * (0.2 * throughput / (10 * radio.subcarriers) + 0.3 * user + 0.5 * coverage)
    assert (
        rewards
        == pytest.approx(expected)
        == episode_return(info, env.preference, radio.subcarriers)
    )


@pytest.mark.parametrize("scheduler", [*SCHEDULERS, "greedy-literal"])
@pytest.mark.parametrize("weights", [*PAPER_WEIGHTS, (1, 1, 1), (0, 0, 1)])
def test_a_baseline_on_allocation_equals_weights(scheduler, weights):
    agent, env = KnapsackAgent(scheduler, weights), started(ALLOCATION, passes=2)
    observation, _ = env.reset(seed=3)
    for _ in range(env.episode_steps):
        observation, _, _, _, info = env.step(agent.act(observation))
        assert info["repaired"] == 0
    direct = final_kpis(started(seed=3, passes=2, scheduler=scheduler), weights_action(weights))
    assert [info[key] for key in KPI_KEYS] == direct


@pytest.mark.parametrize("weights", PAPER_WEIGHTS)
def test_control_holds_the_papers_strategy(weights):
    paper = final_kpis(started(), weights_action(weights))
    assert final_kpis(started(CONTROL), Controls(weights).action()) == paper


def test_the_wider_profit_follows_its_formula():
    seen = []

    def noting(profits, weights, capacity, subcarriers):
        seen.append((profits, {name: column(name).astype(float) for name in names}))
        return exact(profits, weights, capacity, subcarriers)

    names = ("bits", "buffer_bits", "sent_bits", "mcs", "best_mcs")
    env = started(CONTROL, scenario=small(doppler__precompensated=True), scheduler=noting)
    column = env.simulator.column
    for _ in range(100):
        env.step(Controls((0, 1, 0), 0.5, 4, 0.375, 2, 1).action())
    profits, row = seen[-1]
    demand = row["sent_bits"] + row["buffer_bits"]
    expected = 0.5 * (1 + row["mcs"]) / 11 + 0.5 * row["bits"] / 1736
    expected *= (
        (row["sent_bits"] / demand + 0.02) ** -4
        * demand**-1.5
        * 4 ** (row["mcs"] - row["best_mcs"])
    )
    assert profits == pytest.approx(expected, rel=1e-3, abs=0)


def test_traffic_follows_the_3gpp_model_whatever_the_agent_does():
    envs = [started(scenario=small(fleet__devices=40_000, passes=30)) for _ in range(2)]
    for env, weights in zip(envs, PAPER_WEIGHTS, strict=False):
        final_kpis(env, weights_action(weights))
    first, second = (env.simulator.state.devices.accounts for env in envs)
    assert np.array_equal(first["generated_bits"], second["generated_bits"])
    assert not np.array_equal(first["sent_bits"], second["sent_bits"])
    assert first["generated_bits"].sum() / first["packets"].sum() / 8 == pytest.approx(
        32.9, abs=0.1
    )
    packets_a_day = first["packets"].mean() / envs[0].scenario.end_s * 86_400
    assert packets_a_day == pytest.approx(0.4 + 0.4 * 12 + 0.15 * 24 + 0.05 * 48, rel=0.02)


def test_the_papers_geometry():
    scenario = changed("paper", passes=1)
    assert (scenario.phases_per_pass, scenario.groups) == (193, 20)
    assert scenario.strip.period_s == pytest.approx(6307, abs=0.5)
    levels = started(scenario=scenario).device_table()["coverage_level"]
    assert np.bincount(levels)[1:] / 600_000 == pytest.approx([4 / 11, 4 / 11, 3 / 11], abs=0.005)


def test_small_is_overloaded_about_twofold():
    env = started()
    final_kpis(env, weights_action(PAPER_WEIGHTS[0]))
    assert 0.4 < env.measures()["delivered_share"] < 0.6


def test_measures_equal_those_of_explicit_packet_queues():
    scenario = small(passes=4, traffic__min_bytes=50, traffic__max_bytes=50)
    env, delays, used = started(scenario=scenario, track_delay=True), [], 0
    accounts, sent = env.simulator.state.devices.accounts, np.zeros(scenario.fleet.devices, int)
    now_s = env.simulator.state.run.now_s
    for _ in play(env, weights_action(PAPER_WEIGHTS[0])):
        for grant in grant_records(env):
            device, used = grant["device"], used + int(grant["subframes"])
            for packet in range(sent[device] // 400, (sent[device] + grant["bits"]) // 400):
                delays.append(
                    now_s
                    + 0.64
                    - accounts["offset_s"][device]
                    - packet * accounts["period_s"][device]
                )
            sent[device] += grant["bits"]
        now_s = env.simulator.state.run.now_s
    measures = env.measures()
    assert [measures["delay_median_s"], measures["delay_p95_s"]] == pytest.approx(
        np.quantile(delays, [0.5, 0.95]), rel=0.03
    )
    assert measures["grid_use"] == used / (160 * 640 * 3)
    assert measures["never_served_share"] == pytest.approx(
        (sent[accounts["packets"] > 0] == 0).mean()
    )


def test_exact_packs_two_carriers_as_well_as_a_milp_solver():
    problems = []

    def noting(*problem):
        problems.append(Instance(*problem))
        return exact(*problem)

    scenario = changed("paper", passes=1, strip__length_km=300, fleet__devices=40_000)
    env = started(scenario=scenario.with_changes({"radio.carriers": 2}), scheduler=noting)
    env.hold(weights_action((0.8, 0, 0.2)))
    crowded = [one for one in problems if one.weights.sum() > 24 * one.capacity > 0]
    assert {one.subcarriers for one in problems} == {24}
    assert len(crowded) > 100
    for problem in crowded[:: len(crowded) // 12]:
        profit = problem.profits[exact(*problem) >= 0].sum()
        assert profit == pytest.approx(arc_flow_optimum(problem), rel=1e-9)


@pytest.mark.parametrize(
    ("ghz", "altitude_km", "limit_hz"),
    [(2, 1000, 950), (4, 1000, 950), (2, 600, 950), (2, 1000, 400)],
)
def test_the_strips_groups_keep_the_differential_doppler_within_the_limit(
    ghz, altitude_km, limit_hz
):
    """The shift is worked out from two positions of a satellite over a flat ground."""
    scenario = changed(
        "paper", radio__carrier_ghz=ghz, strip__altitude_km=altitude_km, doppler__limit_hz=limit_hz
    )
    speed, ahead_km = np.sqrt(398_600.4 / (6371 + altitude_km)), scenario.group_width_km
    closing = (
        np.hypot(ahead_km, altitude_km) - np.hypot(ahead_km - speed / 1e3, altitude_km)
    ) * 1e3
    assert 0.9 * limit_hz < ghz * 1e9 * closing / 299_792.458 <= limit_hz
    assert scenario.groups == np.ceil(400 / ahead_km)
    assert scenario.with_changes({"doppler.group_width_km": 25}).groups == 16
