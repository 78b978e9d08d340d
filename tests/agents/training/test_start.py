"""What `train` checks, chooses and says before it trains."""

import errno
import fcntl
import json
import os
import re

import gymnasium as gym
import pytest

from helpers import PRIORITY, python, small
from leo_nbiot_agents import train
from leo_nbiot_experiments import evaluate

REFUSALS = """
import sys
from leo_nbiot_experiments.cli import main
for options in sys.argv[1:]:
    try:
        main(["train", "--scenario", "iot-ntn", *options.split()])
    except SystemExit as ended:
        print(ended.code)
"""


def test_bad_options_are_refused_before_anything_compiles(tmp_path):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/notes.txt").touch()
    bad = ["--steps 0", "--seed -1", "--algorithm pop", "--scheduler fast", "--shortlist 8"]
    bad += ["--env priority --shortlist 0", "--env moweights", "--env allocation", "--out taken"]
    bad += ["--env scoring --anchor", "--hyperparameter gama=1", "--hyperparameter batch_size=1"]
    bad += ["--algorithm es --hyperparameter pairs=0", "--env priority --out taken"]
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    result = python("-c", REFUSALS, *bad, cwd=tmp_path, env=variables)
    assert result.stdout.split() == ["2"] * len(bad)
    assert result.stderr.count("error: ") == len(bad)
    assert "compiling" not in result.stderr


def test_a_run_starts_with_an_estimate(cli, monkeypatch):
    def stop(*arguments):
        raise SystemExit(0)

    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.learning.learn", stop)
    messages = cli("train --steps 20000000000")[2]
    hours, gigabytes = re.search(r"about ([\d,.]+) hours.* ([\d.]+) GB", messages).groups()
    assert float(hours.replace(",", "")) > 100  # the learner's part alone, on any machine
    assert 0.3 < float(gigabytes) < 2


@pytest.mark.filterwarnings("ignore:.*not on this scenario")
def test_a_scorer_trained_on_a_shortlist_ranks_all_elsewhere(sb3, tmp_path):
    agent = train(tmp_path, env_id=PRIORITY, steps=8192)
    model = sb3.PPO(sb3.ours.ScorerPolicy, gym.make(PRIORITY, shortlist=128))
    assert agent.about["shortlist"] == 128
    for task, passes, others in (("unseen", None, [model]), ("paper-20", 8, [])):
        agents = ["fair-rate", "marginal-gain", tmp_path, *others]
        runs = evaluate(agents, task, passes=passes, seeds=[11])
        _, rule, *learned = runs["return"] - runs["return"][0]
        assert min(learned) > 0.8 * rule > 0.5


def test_the_default_shortlist_outlasts_a_phase_and_a_folder_keeps_its_own(tmp_path, sb3):
    settings = {"env_id": PRIORITY, "steps": 1, "hyperparameters": {"n_steps": 2}}
    wide = small(passes=1, radio__subcarriers=7)
    assert train(tmp_path / "new", wide, **settings).about["shortlist"] == 384
    with pytest.warns(UserWarning, match="action does not matter"):
        train(tmp_path / "old", wide, shortlist=128, **settings)
    with pytest.warns(UserWarning, match="action does not matter"):
        train(tmp_path / "old", wide, **settings | {"steps": 200})
    assert json.loads((tmp_path / "old/run.json").read_text())["shortlist"] == 128


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_stops_nothing(code, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert train(tmp_path, small(passes=1), algorithm="constant", steps=1).about["validation"]
