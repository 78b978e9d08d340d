"""Link adaptation, block errors, further blocks, the limit on grants, and energy."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from helpers import (
    ACCESS,
    ALLOCATION,
    CONTROL,
    ROOT,
    SCORING,
    changed,
    final_kpis,
    play,
    small,
    started,
)
from leo_nbiot_agents import KnapsackAgent, ProfitAgent
from leo_nbiot_env import InputError, load_scenario
from leo_nbiot_env.envs import weights_action
from leo_nbiot_env.schedulers import exact
from leo_nbiot_env.schedulers.exact_solver.branch_and_bound import pack_exact
from leo_nbiot_env.world.link import budget, formats
from leo_nbiot_experiments import evaluate, read_results, sweep
from leo_nbiot_experiments.bounds.untimed import Bound
from reference_cell import played_beside_the_reference
from reference_radio import best_format

CASES = ROOT / "tests/cases"
WEIGHTS = weights_action((0.3, 0.7, 0))


def everything(**changes):
    """A small strip with every option on, and a link so weak that many need repetitions."""
    scenario = load_scenario(
        {
            "passes": 2,
            "strip": {"length_km": 100, "beam_diameter_km": 700, "altitude_km": 600},
            "fleet": {"devices": 900},
            "traffic": {"periods_s": [90, 900], "period_shares": [0.2, 0.8]},
            "radio": {
                **{"phase_subframes": 2000, "subcarrier_khz": 3.75, "subcarriers": 16},
                **{"max_repetitions": 4, "several_blocks": True, "grants_per_s": 45},
            },
            "doppler": {"precompensated": True},
            "link": {"model": "budget", "block_errors": True, "device_power_dbm": 17},
            "access": {"max_attempts": 3, "backoff_s": 1.024, "retry_s": 5, "load_control": False},
            "downlink": {"margin_db": -20},  # which leaves the uplink as the limit
            "energy": {},
        }
    )
    return scenario.with_changes({key.replace("__", "."): one for key, one in changes.items()})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "scenario",
    [
        everything(link__shadowing_std_db=2, energy__hot_for_s=600),
        everything(
            **{"radio__subcarrier_khz": 15, "radio__device_category": "NB1", "passes": 1},
            **{"link__device_power_dbm": 30, "access__barring": 0.2},
        ),
    ],
)
def test_the_compiled_radio_matches_the_reference_grant_for_grant(scenario):
    _, plain, rows = played_beside_the_reference(scenario)
    # All of it was put to the test.
    bits, repetitions = np.concatenate(rows)[:, 6:].T
    assert (bits == 0).any()
    assert repetitions.max() > 1 or bits.max() == 1000
    assert max(map(len, rows)) <= 90
    assert any(len(set(one[:, 0])) < len(one) for one in rows)
    assert "last attempt" in plain.seen_rules


@pytest.mark.parametrize(
    "radio",
    [
        {"max_repetitions": 128, "phase_subframes": 16_000},
        {"max_repetitions": 32, "subcarrier_khz": 3.75, "device_category": "NB1"},
    ],
)
def test_each_format_is_the_one_of_least_air_time(radio):
    scenario, rng = changed("constellation", radio=radio), np.random.default_rng(0)
    classes, table = formats.menu(scenario)
    for snr_db, held in zip(
        rng.uniform(scenario.least_snr_db, 9, 2000), rng.integers(1, 218, 2000), strict=True
    ):
        found = table[256 * (np.sum(classes <= 10 ** (snr_db / 10)) - 1) + held]
        assert found.tolist()[:4] == best_format(scenario, snr_db, 8 * held)[:4]
    assert table["repetitions"].max() == radio["max_repetitions"]
    assert table["block_bits"].max() == (1000 if "device_category" in radio else 1736)


@pytest.mark.parametrize("scheduler", ["greedy", "approximate", "exact"])
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [
        (ACCESS, everything(traffic__deadline_s=600, link__shadowing_std_db=3)),
        (SCORING, everything(doppler={"precompensated": False, "group_width_km": 175})),
        (
            CONTROL,
            changed(
                "iot-ntn",
                orbits={"hours": 0.15, "walker": {"satellites": 300, "planes": 20}},
                fleet={"devices": 1500},
                traffic={"periods_s": [15], "period_shares": [1], "buffer_limit_bytes": 400},
                radio={"subcarrier_khz": 15, "max_repetitions": 8, "grants_per_s": 30},
                downlink=None,
            ),
        ),
    ],
)
def test_invariants_hold_with_every_option_on(scheduler, env_id, scenario):
    env, radio = started(env_id, scenario=scenario, scheduler=scheduler), scenario.radio
    run, senders = env.simulator.state.run, {}
    sent, rewards, used = np.zeros(scenario.fleet.devices), 0.0, 0
    time, slot, asking = run.data_subframes, run.slot, env.candidates()["device"]
    for _, reward, *_ in play(env):
        grants = np.rec.fromarrays(env.grants().values(), names=list(env.grants()))
        grid, busy = np.full((radio.subcarriers, time), -1), {}
        for grant in grants:
            span = slice(grant["start"], grant["start"] + grant["subframes"])
            assert span.stop <= time
            assert (grid[grant["subcarrier"], span] < 0).all(), "two on one subcarrier"
            assert busy.get(grant["device"], 0) <= span.start, "two of one device at once"
            grid[grant["subcarrier"], span], busy[grant["device"]] = grant["group"], span.stop
        assert ((grid == grid.max(axis=0)) | (grid < 0)).all(), "two Doppler groups at once"
        assert len(grants) <= radio.grants_per_s * radio.phase_subframes / 1000
        assert set(busy) <= set(asking)
        assert senders.setdefault(slot, set()).isdisjoint(busy), "in two beams at once"
        senders[slot] |= set(busy)
        np.add.at(sent, grants["device"], grants["bits"])
        table, held = env.device_table(), env.simulator.state.devices.buffer_bits
        assert np.array_equal(table["generated_bits"], sent + held + table["dropped_bits"])
        time, slot, asking = run.data_subframes, run.slot, env.candidates()["device"]
        rewards, used = rewards + reward, used + (grid >= 0).sum()
    assert sent.sum() > 0
    assert len(senders) < env.episode_steps or scenario.strip, "no beams overlapped"
    assert rewards == pytest.approx(env.scores()["return"])
    area = env.episode_steps * radio.subcarriers * radio.phase_subframes
    assert env.measures()["grid_use"] == pytest.approx(used / area)


@pytest.mark.parametrize("scheduler", ["greedy", "approximate", "exact"])
def test_a_baseline_on_allocation_meets_the_same_radio(scheduler):
    agent, env = KnapsackAgent(scheduler, (0.3, 0.7, 0)), started(ALLOCATION, scenario=everything())
    observation, _ = env.reset(seed=0)
    for _ in range(env.episode_steps):
        assert observation in env.observation_space
        observation, _, _, _, info = env.step(agent.act(observation))
        assert info["repaired"] == 0
    direct = final_kpis(started(scenario=everything(), scheduler=scheduler), WEIGHTS)
    assert list(info.values())[:3] == direct


def test_the_whole_radio_runs_in_plain_python():
    scenario = everything(passes=1, fleet__devices=200)
    code = (
        "import json, sys; from leo_nbiot_env.envs import AccessEnv\n"
        "env = AccessEnv(json.loads(sys.argv[1])); env.reset(seed=0)\n"
        "print(*[env.step([-0.5] * 10) for _ in range(env.episode_steps)][-1][4].values())"
    )
    command = [
        sys.executable,
        "-W",
        "error::RuntimeWarning",
        "-c",
        code,
        scenario.model_dump_json(),
    ]
    printed = subprocess.check_output(command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    expected = final_kpis(started(ACCESS, scenario=scenario), [-0.5] * 10)
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-9)


def test_a_schedule_beyond_the_limit_on_grants_is_repaired():
    env = started(ALLOCATION, scenario=small(radio__grants_per_s=10, doppler__precompensated=True))
    while len(env.candidates()["device"]) < 9:
        env.step(np.full(env.action_space.shape, 3))
    action = np.full(env.action_space.shape, 3)
    action[:9] = np.arange(9) % 3
    assert (env.step(action)[4]["repaired"], len(env.grants()["bits"])) == (3, 6)


@pytest.mark.parametrize("slope_db", [1, 2.5])
def test_block_errors_follow_their_curve(slope_db):
    snr_db, beams, margins, lost = np.zeros(6400), [], [], []
    link = {"model": "budget", "block_errors": True, "error_slope_db": slope_db}
    scenario = small(passes=40, link={**link, "device_power_dbm": 33, "shadowing_std_db": 3})
    env = started(scenario=scenario, link=lambda seen, rng: beams.append(seen) or seen["mcs"])
    for phase, _ in enumerate(play(env, WEIGHTS)):
        grants, snr_db[beams[phase]["device"]] = env.grants(), beams[phase]["snr_db"]
        margins += [
            *snr_db[grants["device"]] - np.take(scenario.link.required_snr_db, grants["mcs"])
        ]
        lost += list(grants["bits"] == 0)
    margins, lost = np.array(margins), np.array(lost)
    for low, high in ((0, 0.1), (0.1, 0.6), (0.6, 1.2), (1.2, 3)):
        chosen = (low <= margins) & (margins < high)
        expected = np.sum(1 / (1 + 9 * 10 ** (margins[chosen] / slope_db)))
        assert expected > 20
        assert lost[chosen].sum() == pytest.approx(expected, abs=4 * math.sqrt(expected))
    assert env.measures()["block_error_share"] == pytest.approx(lost.mean())


def test_the_published_link_case():
    """TR 38.821's case SC9: Set 1 at 600 km and 30°, 159.1 dB of loss, and 2.8 dB in 360 kHz."""
    range_km = budget.slant_range_km(600, math.cos(math.radians(30)) * 6378.137 / 6978.137)
    assert budget.free_space_loss_db(range_km, 2) == pytest.approx(159.1, abs=0.02)
    for khz in (15, 3.75):
        link = {"satellite_set": 1, "polarisation_loss_db": 0}
        scenario = changed("iot-ntn", link=link, radio__subcarrier_khz=khz)
        snr_db = budget.snr_db(scenario, range_km, np.zeros(1))[0] - 10 * math.log10(360 / khz)
        assert snr_db == pytest.approx(2.8, abs=0.1)


@pytest.mark.parametrize(("radio", "radius_km"), [({}, 850), ({"subcarrier_khz": 15}, 850)])
def test_set_4_closes_the_link_to_the_beams_edge(radio, radius_km):
    scenario, reached = (
        changed("iot-ntn", radio=radio, fleet__devices=3000, orbits__hours=1),
        [],
    )
    started_km = budget.footprint_radius_km(scenario, np.array([600.0]))[0]
    assert started_km == pytest.approx(radius_km, abs=5)
    final_kpis(
        started(scenario=scenario, link=lambda seen, rng: reached.append(seen) or seen["mcs"])
    )
    assert max(one["off_nadir_deg"].max(initial=0) for one in reached) > 52.2
    assert min(one["mcs"].min(initial=0) for one in reached) == 0


@pytest.mark.parametrize("fleet", ["one-busy-device.csv", "single.csv"])
def test_the_lone_devices_are_served(fleet):
    files = {"orbits": CASES / "one.tle", "fleet": CASES / fleet}
    row = evaluate("approximate", "iot-ntn", seeds=[0], hours=48, **files).iloc[0]
    assert row["delivered_share"] > 0.9


def test_one_devices_battery_life_by_hand():
    """One report of 20 bytes goes out at MCS 10, in two resource units of 8 ms."""
    scenario = everything(
        **{"passes": 1, "fleet__devices": 1, "traffic": {"periods_s": [60], "period_shares": [1]}},
        **{"radio__subcarrier_khz": 15, "link__device_power_dbm": 60, "traffic__head_start_s": 8e4},
        **{"access": None, "downlink": None, "energy": {"positioning": "on-waking", "linger_s": 0}},
    )
    env = started(scenario=scenario, traffic=lambda *_: ([0], [5.0], [20]))
    final_kpis(env)
    sync_s, block_s = 1.28, 0.016
    millijoules = 589 * block_s + 80 * sync_s + 3.1 * (2.0 - block_s - sync_s)
    joules = 4.5 + (millijoules + 0.015 * (scenario.end_s - 2.0)) / 1000
    years = 5 * 3600 / joules * scenario.end_s / (365.25 * 86_400)
    assert env.device_table()["energy_j"] == pytest.approx([joules])
    assert env.measures()["battery_years_median"] == pytest.approx(years)
    assert math.isnan(started().measures()["battery_years_median"])


def test_exact_matches_a_milp_solver_on_48_subcarriers():
    """The solver's model is a flow through one subcarrier's time, with an arc for each grant."""
    rng, lengths = np.random.default_rng(0), np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
    for _ in range(12):
        room, shares = int(rng.integers(20, 45)), rng.dirichlet(np.full(len(lengths), 0.5))
        weights = rng.choice(lengths, int(1.1 * 48 * room / (shares @ lengths)), p=shares)
        profits = weights * (1 + 0.01 * rng.random(len(weights)))
        start, size = np.array([(at, one) for one in lengths for at in range(room - one + 1)]).T
        nodes = np.arange(room + 1)[:, None]
        flow = np.hstack([1 * (start == nodes) - (start + size == nodes), 0 * nodes * weights])
        kinds = np.hstack([-1 * (size == lengths[:, None]), weights == lengths[:, None]])
        limits = np.concatenate([[48], np.zeros(room + len(lengths))])
        best = milp(
            -np.append(0 * start, profits),
            constraints=LinearConstraint(np.vstack([flow, kinds]), ub=limits),
            integrality=np.append(1 + 0 * start, 0 * weights),
            bounds=(0, np.append(48 + 0 * start, 1 + 0 * weights)),
            options={"mip_rel_gap": 1e-5},
        )
        schedule = exact(profits, 32 * weights, 32 * room, 48)
        assert np.bincount(schedule + 1, weights)[1:].max() <= room
        assert -best.fun - 1e-6 <= profits[schedule >= 0].sum() <= -best.mip_dual_bound + 1e-6


def test_exact_is_refused_at_the_start_and_its_search_has_an_end(tmp_path):
    class Mine(ProfitAgent):
        scheduler = "exact"

    wide = everything(radio={"subcarrier_khz": 15, "max_repetitions": 64})
    for agent in ("exact", Mine()):
        with pytest.raises(InputError, match=r"17 lengths of grant.*has 18"):
            evaluate(agent, wide)
    with pytest.raises(InputError, match="lengths of grant"):
        sweep(tmp_path, wide, agents="exact", vary={"radio.max_repetitions": [2, 64]})
    with pytest.raises(InputError, match="lengths of grant"):
        started(scenario=wide).scheduler = exact
    with pytest.raises(InputError, match="lengths of grant"):
        started(scheduler="exact").reset(options={"scenario": wide})
    weights = np.tile(np.array([3, 5, 7], np.int32), 30)
    assert not pack_exact(1.0 * weights, weights, 11, 12, np.array([1]), np.full(90, -1, np.int16))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"radio.max_repetitions": 2}, 'needs an SNR, and so link.model = "budget"'),
        ({"link.block_errors": True}, "needs an SNR"),
        ({"radio.subcarriers": 13}, "limit of 12, or of 48"),
        ({"radio.subcarrier_khz": 7.5}, "15 or 3.75"),
        ({"radio.grants_per_s": 1}, "less than one grant"),
        ({"link.model": "budget", "radio.max_repetitions": 128}, "takes 1024 ms"),
        ({"access.preambles": 48}, "take 180 kHz"),
        ({"access.opportunities": 40}, "lengthen access.period_ms"),
        ({"access.model": "nprach"}, "should be 'standard'"),
    ],
)
def test_what_the_radio_cannot_honour_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        small(**changes)


def test_what_the_radio_does_not_use_is_named():
    with pytest.warns(UserWarning, match="link.error_slope_db has no effect"):
        started(scenario=small(link__error_slope_db=2))
    with pytest.raises(InputError, match="the paper's radio"):
        Bound(everything())


def test_a_change_of_spacing_keeps_the_carriers_width():
    narrow = {"link.model": "budget", "radio.subcarrier_khz": 3.75}
    assert small(**narrow).radio.subcarriers == 12
    assert small(**{"radio.subcarriers": 5, **narrow}).radio.subcarriers == 5
    assert changed("iot-ntn", radio__subcarrier_khz=15).radio.subcarriers == 12
    given = {"link": {"model": "budget"}, "radio": {"subcarrier_khz": 3.75}}
    assert load_scenario(given).radio.subcarriers == 48


def test_the_reports_show_battery_life_and_service_by_satellites(cli, tmp_path):
    mission = (
        "--scenario iot-ntn --hours 6 --workers 1 --seeds 0 --fleet",
        CASES / "sites.csv",
    )
    assert cli(f"evaluate --agent greedy --trace --out one {mission[0]}", mission[1])[0] == 0
    assert (tmp_path / "one/battery-map.png").stat().st_size > 3000
    assert (tmp_path / "one/grants.csv").read_text().split()[0].endswith("bits,repetitions")
    assert (
        cli(f"sweep --vary orbits.walker.satellites=6,48 --out two {mission[0]}", mission[1])[0]
        == 0
    )
    few, many = read_results(tmp_path / "two/results.csv")["delay_p95_s"]
    assert few > many
    assert (tmp_path / "two/service.png").stat().st_size > 3000
