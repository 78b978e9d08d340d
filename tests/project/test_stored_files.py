"""What users stored with any release still opens, whole."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import ACCESS, MISSION_V2, ROOT, changed, small, started
from leo_nbiot_agents import make_agent, train
from leo_nbiot_env import InputError, load_scenario, save_scenario
from leo_nbiot_experiments import evaluate, load_sweep, read_results

STORED = ROOT / "tests/stored"
SHORT = json.loads((STORED / "version-5/short/values.json").read_text())
POLICIES = [*STORED.glob("*/**/policy.npz"), *STORED.glob("*/**/*.zip")]
POLICIES += STORED.glob("*/mission-v1*.npz")
TINY = {"n_steps": 8, "policy_kwargs.net_arch": [4]}

pytestmark = pytest.mark.filterwarnings("ignore")


def each(paths):
    return pytest.mark.parametrize(
        "path", sorted(paths), ids=lambda one: str(one.relative_to(STORED))
    )


def with_notices(function, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(*arguments), [str(one.message) for one in caught]


def only_keys_of(stored, found):
    """Settings that are newer than the stored ones are left out."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return {key: only_keys_of(one, found[key]) for key, one in stored.items()}
    return found


def briefly(scenario):
    if scenario.strip:
        return changed(scenario, passes=1, fleet__devices=min(scenario.fleet.devices, 20_000))
    few = {} if scenario.fleet.file else {"fleet.devices": min(scenario.fleet.devices, 5000)}
    return scenario.with_changes({"orbits.hours": 3 if scenario.fleet.file else 0.5, **few})


@each(STORED.glob("*/**/*.toml"))
def test_every_scenario_runs_and_can_be_saved_again(path, tmp_path):
    scenario = load_scenario(path)
    saved, notices = with_notices(load_scenario, save_scenario(scenario, tmp_path / "new.toml"))
    assert (saved, saved.format_version, notices) == (scenario, 2, [])
    env = started(scenario=briefly(scenario))
    env.hold(np.zeros(3))
    assert env.counts()["granted"] > 0


@pytest.mark.parametrize("name", SHORT)
def test_a_file_keeps_every_value_that_it_had_written_or_implied(name):
    """values.json has what 0.5.0 made of each file, and its return where the model remains."""
    scenario, notices = with_notices(load_scenario, STORED / f"version-5/short/{name}.toml")
    expected = SHORT[name]["settings"] | {"format_version": 2}
    if access := expected["access"]:
        if access["model"] != "standard":
            period_ms = 1000 * scenario.radio.slot_s / access["opportunities"]
            preambles = min(access["preambles"], 4 * scenario.radio.width)
            access = access | {"period_ms": pytest.approx(period_ms), "preambles": preambles}
            del access["opportunities"]
        expected["access"] = access | {"model": "standard", "rules": "3gpp"}
    if scenario.doppler.precompensated:  # a width then has no effect
        expected["doppler"] = expected["doppler"] | {"group_width_km": None}
    assert only_keys_of(expected, scenario.model_dump(mode="json")) == expected
    if "return" in SHORT[name]:
        found = evaluate("approximate", scenario, seeds=[0], objective="service")["return"][0]
        assert (found, notices) == (pytest.approx(SHORT[name]["return"]), [])
    else:
        assert ["its numbers change" in one for one in notices] == [True]


@pytest.mark.parametrize("name", ["small", "paper", "hotspots", "constellation"])
def test_the_papers_scenarios_are_as_they_were_stored(name):
    assert load_scenario(STORED / f"version-2/{name}.toml") == load_scenario(name)


@pytest.mark.parametrize("name", ["iot-ntn", "missions-v2"])
def test_the_missions_are_as_they_were_stored(name):
    assert load_scenario(STORED / f"version-5/{name}.toml") == load_scenario(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[access]\nmodel = "nprch"', "access.model: should be 'standard'"),
        ("[access]\npreambles = 'many'", "access.preambles"),
        ("access = 3", "access"),
        ("[radio]\nsubcarriers = 0\n[access]", "radio.subcarriers"),
    ],
)
def test_a_fault_in_a_file_of_format_1_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(saved(f"format_version = 1\n{text}"))


@each(POLICIES)
def test_every_policy_opens_with_one_notice_at_most_and_plays(path):
    agent, notices = with_notices(make_agent, path)
    assert len(notices) <= 1
    if agent.env_id.endswith("Mission-v0"):
        with pytest.raises(InputError, match=r"Mission-v0, which has been removed.*mission-v2"):
            evaluate(["greedy", agent], "iot-ntn")
    else:
        assert evaluate(agent, briefly(agent.scenarios[0]), seeds=[0])["throughput_kbps"][0] > 0


def test_a_policy_of_mission_v0_has_its_arrays_and_acts_as_it_did():
    agent = make_agent(STORED / "version-5/mission-v0")
    with np.load(STORED / "version-5/mission-v0/policy.npz") as file:
        assert all(np.array_equal(agent.arrays[key], file[key]) for key in set(file) - {"about"})
    with np.load(STORED / "version-5/mission-v0-actions.npz") as file:
        assert agent.act(file["observations"]) == pytest.approx(file["actions"], abs=1e-6)


@pytest.mark.parametrize("name", ["mission-v1.npz", "mission-v1-frames.npz", "search/policy.npz"])
def test_a_policy_of_mission_v1_sets_the_qrxlevmin_that_its_arrays_give(name):
    agent, arrays = make_agent(STORED / "version-5" / name), np.load(STORED / "version-5" / name)
    about = json.loads(str(arrays["about"]))
    frames = [np.zeros(41)] * about.get("frames", 1)
    for seen in np.random.default_rng(0).normal(0, 2, (200, 37)).astype(np.float32):
        frames = [*frames[1:], np.insert(seen, [8, 8, 8, 21], [seen[3]] * 3 + [0])]
        values = (np.concatenate(frames) - arrays["mean"]) * arrays["scale"]
        for layer, activation in enumerate(about["activations"]):
            values = values @ arrays[f"weight{layer}"] + arrays[f"bias{layer}"]
            values = np.tanh(values) if activation == "tanh" else values
        assert agent.act(seen) == values[:5].argmax()
    assert agent.env_id == MISSION_V2


@pytest.mark.parametrize(
    ("name", "scenario", "settings"),
    [
        ("weights", small(passes=1), {}),
        ("access", small(passes=1), {"env_id": ACCESS}),
        (
            "mission-v2",
            changed("iot-ntn", orbits__hours=0.25, fleet__devices=500),
            {"env_id": MISSION_V2, "observation": "measured"},
        ),
    ],
)
def test_a_training_folder_goes_further_by_the_same_call(name, scenario, settings, sb3, tmp_path):
    shutil.copytree(STORED / "version-5" / name, tmp_path, dirs_exist_ok=True)
    shares, settings = [], settings | {"steps": 1024, "hyperparameters": TINY}
    with pytest.raises(InputError, match="other scenarios"):
        train(tmp_path, changed(scenario, fleet__devices=400), **settings)
    train(tmp_path, scenario, on_progress=shares.append, **settings)
    assert shares[0] == 0.5
    assert make_agent(tmp_path / "checkpoint.zip").about["steps"] == 1024


def test_results_and_sweeps_open():
    table, runs = read_results(STORED / "version-1/results.csv"), load_sweep(STORED / "version-1")
    assert table["throughput_kbps"].tolist() == runs["throughput_kbps"].tolist()
    assert read_results(STORED / "version-5/results.csv")["agent"].tolist() == ["load-aware-v1"]
    assert load_sweep(STORED / "version-5/sweep")["scenario"].tolist() == ["regions"]


def test_the_tables_of_a_mission_keep_their_columns(cli, saved, tmp_path):
    fleet = saved("name,class,lat,lon,count\nNorth,meter,48.8,2.3,3\nSouth,tracker,40.4,-3.7,2\n")
    cli("evaluate --hours 0.3 --agent load-aware-v2 --seeds 0 --trace --out new --fleet", fleet)
    for name in ("sites.csv", "classes.csv", "phases.csv", "grants.csv"):
        stored, new = (pd.read_csv(one / name) for one in (STORED / "version-5", tmp_path / "new"))
        assert set(stored) <= set(new)


@each(STORED.glob("*/**/*.zip"))
def test_sb3_loads_every_model_by_the_names_that_were_pickled_in_it(path, sb3):
    model, agent = sb3.PPO.load(path), make_agent(path)
    assert model.lr_schedule(1.0) > model.lr_schedule(0.5) > 0
    assert model.num_timesteps == agent.about["steps"]
