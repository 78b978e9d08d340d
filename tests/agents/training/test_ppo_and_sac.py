"""Training with Stable-Baselines3."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from helpers import ACCESS, ALLOCATION, CONTROL, ROOT, WEIGHTS, changed, play, small, started
from leo_nbiot_agents import make_agent, train
from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_agents.policies.policy_file import load_network
from leo_nbiot_agents.registry import SHIPPED
from leo_nbiot_env import InputError
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments import evaluate


def observations(env_id):
    return np.array([step[0] for step in play(started(env_id, passes=2))])


def test_a_short_ppo_run_learns_and_is_evaluated_on_its_own_scenario(cli, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    assert cli("train --steps 120000 --passes 3 --preference 1,0,0 --out run")[0] == 0
    out = cli(
        "evaluate --agent run --agent run/model.zip --agent approximate --weights 1,1,1",
        "--seeds",
        "0",
        "--json",
        "--no-report",
    )[1]
    folder, archive, untrained = json.loads(out)
    assert (folder["passes"], folder["prefer_throughput"]) == (3, 1)
    assert folder["return"] == archive["return"] > untrained["return"] + 2
    tags = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload().Tags()["scalars"]
    assert {f"{part}/{key}" for part in ("rollout", "validation") for key in KPI_KEYS} <= set(tags)
    with pytest.warns(UserWarning, match="was trained on 'small'"):
        evaluate(tmp_path / "run", "hotspots", passes=1, seeds=[0])
    assert (
        "holds a run with other steps"
        in cli("train --steps 5 --passes 3 --preference 1,0,0 --out run")[2]
    )


@pytest.mark.parametrize(
    ("algorithm", "env_id", "scenario", "steps"),
    [
        ("ppo", CONTROL, changed("constellation", fleet__devices=2000, orbits__hours=0.5), 24_000),
        ("sac", ACCESS, small(passes=1), 12_000),
    ],
)
def test_training_resumes_and_exports_what_sb3_would_do(
    algorithm, env_id, scenario, steps, sb3, tmp_path
):
    settings = {"env_id": env_id, "algorithm": algorithm, "steps": steps, "preference": None}

    def die_after_a_checkpoint(share):
        if (tmp_path / "checkpoint.zip").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, scenario, **settings, on_progress=die_after_a_checkpoint)
    done, shares = load_network(tmp_path / "checkpoint.zip").about["steps"], []
    agent = train(tmp_path, scenario, **settings, on_progress=shares.append)
    assert 0 < shares[0] == done / steps < 1 <= sum(shares) + 1e-9
    model, seen = getattr(sb3, algorithm.upper()).load(tmp_path / "model.zip"), observations(env_id)
    assert agent.act(seen) == pytest.approx(model.predict(seen, deterministic=True)[0], abs=1e-5)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_anchoring_lifts_a_poor_policy_to_the_best_fixed_action(
    algorithm, sb3, tmp_path, monkeypatch
):
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.imitation.UPDATES", 400)
    scenario, settings = small(passes=3), {"algorithm": algorithm, "steps": 1, "decisions": None}
    poor = train(tmp_path, scenario, **settings, preference=(1, 0, 0))
    held = train(tmp_path, scenario, **settings, preference=(1, 0, 0), anchor=True)
    before, after = (evaluate(one, seeds=[0])["return"][0] for one in (poor, held))
    best = max(
        evaluate("approximate", scenario, seeds=[0], weights=weights, preference=(1, 0, 0))[
            "return"
        ][0]
        for weights in simplex(0.25)
    )
    assert before + 2 < after == pytest.approx(best, rel=0.01)
    model, seen = (
        getattr(sb3, algorithm.upper()).load(tmp_path / "model.zip"),
        observations(WEIGHTS),
    )
    assert held.act(seen) == pytest.approx(model.predict(seen, deterministic=True)[0], abs=1e-5)


def test_a_run_record_of_format_version_1_is_taken_up(sb3, tmp_path):
    shutil.copy(ROOT / "tests/stored/version-1/run.json", tmp_path)
    assert train(tmp_path, small(passes=1), steps=8000).about["steps"] >= 8000
    with pytest.raises(InputError, match="other seed"):
        train(tmp_path, small(passes=1), steps=8000, seed=1)


@pytest.mark.parametrize("version", [2, 3])
def test_a_folder_of_a_later_format_resumes_and_goes_further(version, sb3, tmp_path):
    shutil.copytree(ROOT / f"tests/stored/version-{version}/training", tmp_path, dirs_exist_ok=True)
    old, shares = load_network(tmp_path / "checkpoint.zip"), []
    settings = {"steps": 2048, "hyperparameters": {"n_steps": 8}, "on_progress": shares.append}
    train(tmp_path, small(passes=1), **settings)
    new = load_network(tmp_path / "checkpoint.zip")
    assert (shares[0], new.about["steps"]) == (0.5, 2048)
    assert np.corrcoef(new.arrays["weight0"].ravel(), old.arrays["weight0"].ravel())[0, 1] > 0.99


def test_a_folder_of_format_version_1_resumes_and_goes_further(sb3, tmp_path):
    shutil.copytree(ROOT / "tests/stored/version-1/training", tmp_path, dirs_exist_ok=True)
    old, shares = load_network(tmp_path / "checkpoint.zip"), []
    loaded = sb3.PPO.load(tmp_path / "checkpoint.zip")  # by the names that were pickled in it
    seen = observations(ACCESS)
    assert old.act(seen) == pytest.approx(loaded.predict(seen, deterministic=True)[0], abs=1e-5)
    for steps in (24_000, 32_000):
        done, first = load_network(tmp_path / "checkpoint.zip").about["steps"], len(shares)
        settings = {"env_id": ACCESS, "steps": steps, "on_progress": shares.append}
        train(tmp_path, small(passes=1), **settings)
        new = load_network(tmp_path / "checkpoint.zip")
        assert 0 < shares[first] == done / steps < 1 <= new.about["steps"] / steps
    assert np.array_equal(new.arrays["mean"], old.arrays["mean"])
    assert np.corrcoef(new.arrays["weight0"].ravel(), old.arrays["weight0"].ravel())[0, 1] > 0.99


def test_hyperparameters_are_used_recorded_and_checked(cli, sb3, tmp_path):
    command = "train --steps 1 --passes 1 --out run --hyperparameter"
    for given, cause in {
        "gama=0.5": "Did you mean 'gamma'",
        "gamma=2": "from 0 to 1",
        "n_steps=many": "must be a number",
        "batch_size=1": "ppo cannot use",
    }.items():
        assert cause in cli(command, given)[2]
    command += " n_steps=8 --hyperparameter policy_kwargs.net_arch=[5] --hyperparameter"
    assert cli(command, "gamma=0.5")[0] == 0
    assert sb3.PPO.load(tmp_path / "run/model.zip").gamma == 0.5
    assert load_network(tmp_path / "run").arrays["weight0"].shape == (11, 5)
    assert "other hyperparameters" in cli(command, "gamma=0.6")[2]


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_users_id_is_trained_with_its_wrappers_and_settings(algorithm, cli, sb3):
    from users_code import own_return

    command = f"train --env users_code:Mine/Rescaled-v0 --steps 1 --algo {algorithm} --out run"
    code, out, _ = cli(command)
    assert (code, out.split()[-2:]) == (0, ["--import", "users_code"])
    model = getattr(sb3, algorithm.upper()).load("run/model.zip")
    env = gym.make("Mine/Rescaled-v0")
    expected = own_return(env, lambda seen: model.predict(seen, deterministic=True)[0], 0)[0]
    row = evaluate("run", seeds=[0]).iloc[0]
    assert (row["scenario"], row["return"]) == ("hotspots", pytest.approx(expected, abs=0.02))


def test_a_users_model_is_exported_with_its_normalisation(sb3, tmp_path):
    envs = sb3.common.vec_env.VecNormalize(sb3.ours.make_vec_env(WEIGHTS, 4), clip_obs=1.5)
    model, seen = sb3.PPO("MlpPolicy", envs, n_steps=64, seed=0).learn(512), observations(WEIGHTS)
    agent = load_network(sb3.ours.export_policy(model, tmp_path / "mine.npz", WEIGHTS))
    expected = model.predict(envs.normalize_obs(seen), deterministic=True)[0]
    assert agent.act(seen) == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="not those of LeoNbIot/Control-v0"):
        sb3.ours.export_policy(model, tmp_path / "other.npz", CONTROL)
    model.save(tmp_path / "plain.zip")
    with pytest.raises(InputError, match="export_policy"):
        load_network(tmp_path / "plain.zip")


def test_sb3_trains_on_allocation(sb3):
    env = gym.make(ALLOCATION, scenario=small(fleet__devices=30, passes=1))
    model = sb3.PPO("MultiInputPolicy", env, n_steps=64, n_epochs=1).learn(64)
    assert model.predict(env.reset()[0])[0] in env.action_space


@pytest.mark.parametrize(
    "name",
    [name for name in SHIPPED if name != "learned-priority"],  # which the search trained
)
def test_a_shipped_agent_acts_as_its_sb3_policy_did(name):
    """The file holds observations, and the actions that SB3's own `predict` gave for them."""
    with np.load(ROOT / "tests/stored" / f"{name}-sb3-actions.npz") as recorded:
        assert make_agent(name).act(recorded["observations"]) == pytest.approx(
            recorded["actions"], abs=1e-5
        )


@pytest.mark.parametrize(
    "name", ["learned-weights", "learned-control", "learned-scoring", "learned-priority"]
)
def test_a_shipped_agent_follows_the_preference(name):
    fast, fair = (
        evaluate(name, seeds=[0], preference=one).iloc[0] for one in ((1, 0, 0), (0, 0, 1))
    )
    assert fast["throughput_kbps"] > fair["throughput_kbps"] + 3
    assert fair["coverage_fairness"] > fast["coverage_fairness"] + 0.15


def test_a_pickled_or_cut_policy_is_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", about=np.array({"format_version": 1}, object))
    (tmp_path / "cut.npz").write_bytes(make_agent("learned-control").to_bytes()[:-50])
    for name in ("pickled.npz", "cut.npz"):
        with pytest.raises(InputError, match="damaged, or not a trained agent"):
            load_network(tmp_path / name)


def test_a_policy_of_an_unknown_kind_is_not_played_as_a_plain_network(tmp_path):
    agent = make_agent("learned-control")
    agent.about["kind"] = "committee"
    with pytest.raises(InputError, match="committee"):
        load_network(agent.save(tmp_path / "other.npz"))
