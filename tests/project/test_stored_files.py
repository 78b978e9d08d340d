"""What users stored with a release still opens."""

import shutil

import numpy as np
import pytest

from helpers import MISSION_V1, ROOT, small
from leo_nbiot_agents import make_agent, train
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate, load_sweep, read_results

STORED = ROOT / "tests/stored/version-1"


def test_files_of_format_version_1_open_whole():
    assert load_scenario(STORED / "scenario.toml") == small(passes=1)
    table, runs = read_results(STORED / "results.csv"), load_sweep(STORED)
    assert table["throughput_kbps"].tolist() == runs["throughput_kbps"].tolist()
    agent = make_agent(STORED / "policy.npz")
    assert agent.scenarios == (small(passes=1),)
    assert np.abs(agent.act(np.zeros(23))).max() <= 1


@pytest.mark.filterwarnings("ignore")
def test_a_policy_and_a_training_folder_of_0_4_open_and_go_further(sb3, tmp_path):
    stored = ROOT / "tests/stored/version-4"
    found = evaluate([stored / "policy.npz"], seeds=[0], workers=1)["return"][0]
    assert found == pytest.approx(12.937455888)  # as that release gave it
    shutil.copytree(stored / "training", tmp_path, dirs_exist_ok=True)
    own, shares = {"n_steps": 8, "policy_kwargs.net_arch": [4]}, []
    settings = {"env_id": MISSION_V1, "hyperparameters": own, "on_progress": shares.append}
    train(tmp_path, "small", steps=1536, **settings)
    assert shares[0] == 1024 / 1536
    assert make_agent(tmp_path / "checkpoint.zip").about["steps"] == 1536
