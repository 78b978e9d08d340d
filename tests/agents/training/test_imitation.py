"""Starting from an imitation."""

import pandas as pd
import pytest

from helpers import CONTROL, PRIORITY, WEIGHTS, started
from leo_nbiot_agents import make_agent, train
from leo_nbiot_env import InputError
from leo_nbiot_experiments import evaluate


def test_a_run_starts_as_the_agent_that_it_imitates_and_resumes(cli, sb3, tmp_path, monkeypatch):
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.imitation.UPDATES", 1000)
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.imitation.WATCHED_STEPS", 400)
    monkeypatch.setattr("leo_nbiot_agents.training.with_sb3.teams._COPIES", 8)
    command = "train --env control --passes 2 --out run --steps"
    assert cli(command, 1024, "--imitate", "fair-rate")[0] == 0
    assert "other imitate" in cli(command, 2048)[2]
    assert cli(command, 2048, "--imitate", "fair-rate")[0] == 0
    curve = pd.read_csv(tmp_path / "run/curve.csv")
    by_rule = evaluate("fair-rate", passes=2, seeds=range(1000, 1004))["return"].mean()
    assert curve["steps"].tolist() == [0, 1024, 2048]
    assert curve["validation_return"][0] == pytest.approx(by_rule, abs=0.7)
    agent, seen = make_agent(tmp_path / "run"), started(CONTROL).reset()[0]
    expected = sb3.PPO.load(tmp_path / "run/model.zip").predict(seen, deterministic=True)[0]
    assert agent.act(seen) == pytest.approx(expected, abs=1e-5)
    assert agent.about["imitate"] == "fair-rate"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"imitate": "fair-rate"}, "takes an Agent"),
        ({"imitate": make_agent("fair-rate"), "algorithm": "es"}, "is for PPO"),
        ({"imitate": make_agent("marginal-gain"), "env_id": PRIORITY}, "is for PPO"),
        ({"imitate": make_agent("fair-rate"), "env_id": WEIGHTS}, "does not play"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **{"env_id": CONTROL, **settings})
    assert not (tmp_path / "run").exists()
