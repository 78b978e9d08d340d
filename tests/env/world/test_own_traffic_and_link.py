"""A user's own traffic and link functions."""

import json
import runpy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import data_equivalence

from helpers import (
    ACCESS,
    ALLOCATION,
    CONTROL,
    ROOT,
    WEIGHTS,
    changed,
    final_kpis,
    play,
    small,
    started,
)
from leo_nbiot_env import InputError
from leo_nbiot_env.world.traffic import packets
from leo_nbiot_experiments import evaluate, load_sweep, sweep
from users_code import fading, scattered

EXAMPLES = runpy.run_path(str(ROOT / "docs/examples/extending.py"))
ORBITS = changed(
    "constellation", fleet__devices=20_000, orbits__hours=0.4, traffic__head_start_s=5e3
)


def same_link(in_beam, rng):
    return in_beam["mcs"]


def whole(env):
    return [*play(env), env.device_table(), env.measures()["delay_p95_s"]]


@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [
        (CONTROL, small(passes=2)),
        (
            ACCESS,
            small(passes=2, link={"model": "budget", "satellite_set": 3, "shadowing_std_db": 3}),
        ),
        (ALLOCATION, ORBITS),
    ],
)
def test_the_built_in_link_and_packets_give_the_built_in_results(env_id, scenario, tmp_path):
    settings = {"env_id": env_id, "seed": 4, "track_delay": True}
    plain = started(scenario=scenario, **settings)
    device, time_s, size = packets.periodic(plain.simulator.state)
    order = np.random.default_rng(0).permutation(len(device))
    mission = plain.simulator.world.mission
    trace = {
        "device": mission.listed_as[device] if mission else device,
        "time_s": time_s,
        "bytes": size,
    }
    pd.DataFrame(trace).iloc[order].to_csv(tmp_path / "trace.csv", index=False)
    expected = whole(plain)
    for changes in (
        {"scenario": scenario, "link": same_link},
        {"scenario": scenario, "traffic": lambda *_: (device[order], time_s[order], size[order])},
        {"scenario": changed(scenario, traffic__file=tmp_path / "trace.csv")},
    ):
        assert data_equivalence(whole(started(**settings, **changes)), expected, exact=True)


def test_a_link_function_meets_one_channel_whatever_is_served():
    seen = [[], []]
    for record, action in zip(seen, ([1, -1, -1], [-1, 1, -1]), strict=True):

        def noting(in_beam, rng, record=record):
            record.append((in_beam, fading(in_beam, rng)))
            return record[-1][1]

        final_kpis(started(passes=2, link=noting), np.array(action))
    assert len(seen[0]) == 80
    assert data_equivalence(*seen, exact=True)


@pytest.mark.parametrize(
    "scenario", [small(passes=1), small(passes=1, link__model="equal-area-rings"), ORBITS]
)
def test_what_a_link_function_is_told_is_consistent(scenario):
    told = []
    final_kpis(started(scenario=scenario, link=lambda beam, rng: told.append(beam) or beam["mcs"]))
    beam = {key: np.concatenate([one[key] for one in told]) for key in told[0]}
    by_snr = np.searchsorted(scenario.link.required_snr_db, beam["snr_db"], "right") - 1
    assert (by_snr == beam["mcs"]).mean() > 0.9999
    altitude_km, sine = 1000 if scenario.strip else 610, np.sin(np.radians(beam["elevation_deg"]))
    range_km = np.sqrt((6371 * sine) ** 2 + altitude_km * (2 * 6371 + altitude_km)) - 6371 * sine
    assert beam["slant_range_km"] == pytest.approx(range_km, rel=0.02)


def test_own_functions_work_on_every_route(tmp_path, cli, sb3, monkeypatch):
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.teams._COPIES", 8)
    functions, action = {"traffic": scattered, "link": fading}, np.array([-0.6, 0.4, -0.8])
    expected = [final_kpis(started(seed=seed, passes=2, **functions), action)[0] for seed in (0, 1)]
    assert expected[0] != final_kpis(started(passes=2), action)[0]
    for some in (functions, {"traffic": scattered}):
        envs = gym.make_vec(WEIGHTS, 2, passes=2, **some)
        envs.reset(seed=0)
        found = [envs.step([action] * 2) for _ in range(80)][-1][4]["throughput_kbps"]
        assert found[1] == final_kpis(started(seed=1, passes=2, **some), action)[0]
    settings = {"seeds": [0, 1], "passes": 2}
    assert evaluate("approximate", **settings, **functions)["throughput_kbps"].tolist() == expected
    sweep(tmp_path / "s", workers=1, **settings)
    assert (
        sweep(tmp_path / "s", workers=2, **settings, **functions)["throughput_kbps"].tolist()
        == expected
    )
    assert len(load_sweep(tmp_path / "s")) == 4
    flags = "--passes 2 --traffic users_code:scattered --link users_code:fading"
    row = json.loads(cli(f"evaluate --agent approximate --seeds 0 --json --no-report {flags}")[1])[
        0
    ]
    assert (row["throughput_kbps"], row["link"]) == (expected[0], "users_code:fading")
    out = cli(f"train --steps 1 --hyperparameter n_steps=16 --out run {flags}")[1]
    assert out.endswith("--link users_code:fading\n")
    assert (
        "other traffic or link"
        in cli("train --steps 1 --hyperparameter n_steps=16 --out run --passes 2")[2]
    )
    with pytest.warns(UserWarning, match="trained with the link function users_code:fading"):
        evaluate(tmp_path / "run", traffic=scattered, seeds=[0])


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (None, "must return three arrays"),
        (([0], [1.0]), "must return three arrays"),
        (([0, 1], [1.0], [5]), "equally long"),
        (([6400], [1.0], [5]), "device must be whole numbers from 0 to 6399"),
        (([0.5], [1.0], [5]), "device must be whole"),
        (([0], [np.nan], [5]), "time_s must be finite and not negative"),
        (([0], [-1], [5]), "time_s must be finite and not negative"),
        (([0], [1], [0]), "size_bytes must be whole numbers from 1"),
        ((["a"], [1], [5]), "flat array of numbers"),
        ((np.broadcast_to(0, 10**9),) * 3, "over the limit of 50,000,000"),
    ],
)
def test_bad_traffic_names_its_cause(returned, cause):
    with pytest.raises(InputError, match=cause):
        started(traffic=lambda *_: returned)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mcs: mcs[1:], "returned .* MCS for"),
        (lambda mcs: mcs + 11, "from -1 to 10"),
        (lambda mcs: mcs / 7 + 0.01, "whole numbers"),
        (lambda mcs: None, "flat list"),
    ],
)
def test_a_bad_link_names_its_cause_and_ends_the_episode(change, cause):
    env = started(
        link=lambda beam, rng: change(beam["mcs"]) if len(beam["mcs"]) > 500 else beam["mcs"]
    )
    with pytest.raises(InputError, match=cause):
        final_kpis(env)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(3))


def test_what_cannot_be_honoured_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"packets, over the limit of 5e\+07"):
        changed("paper", traffic__arrivals="poisson")
    with pytest.raises(InputError, match="takes the place of"):
        started(scenario=small(traffic__arrivals="poisson"), traffic=scattered)
    with pytest.raises(InputError, match="a function or its module:name"):
        started(traffic="poisson")
    with pytest.raises(InputError, match="traffic: should be a valid dict"):
        started(scenario={"traffic": "users_code:scattered"})
    with pytest.warns(UserWarning, match="after the episode's end"):
        started(traffic=lambda *_: ([0], [1e9], [5]))


def test_the_examples_do_what_they_say():
    told = []

    def noting(in_beam, rng):
        told.append((in_beam, EXAMPLES["rural"](in_beam, rng)))
        return told[-1][1]

    env = EXAMPLES["FreshData"](gym.make(CONTROL, traffic=EXAMPLES["morning_rush"], link=noting))
    env.reset(seed=0)
    paid = sum(step[1] for step in play(env))
    table = env.unwrapped.device_table()
    assert set(table["generated_bits"]) == {400}
    assert 0 < paid * 10_000 < 0.7 * table["sent_bits"].sum()
    blocked = np.concatenate([returned["loss_db"] > 16 for _, returned in told])
    assert blocked.mean() == pytest.approx(0.012, abs=0.004)
