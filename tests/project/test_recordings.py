"""Episodes and results stay what was recorded, unless a change is meant to move them."""

import json

import numba
import pytest

import recording
from helpers import ROOT

RECORDED = json.loads((recording.STORED / "recorded.json").read_text())
# Sums of float32 depend on the width of a machine's vectors and on the compiler, and observations
# hold such sums.
IS_PINNED = f"numba=={numba.__version__}\n" in (ROOT / "constraints.txt").read_text()
SAME_ARITHMETIC = IS_PINNED and recording.arithmetic() == RECORDED["arithmetic"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("episode", recording.EPISODES, ids=lambda one: recording.title_of(*one))
def test_every_id_gives_its_recorded_episodes(episode):
    found, recorded = recording.episode_of(*episode), RECORDED[recording.title_of(*episode)]
    assert found["steps"] == recorded["steps"]
    assert found["returns"] == pytest.approx(recorded["returns"], rel=0.02)
    assert found == recorded or not SAME_ARITHMETIC


@pytest.mark.parametrize("name", recording.SCENARIOS)
def test_every_agent_gives_its_recorded_results(name):
    for key, agent in recording.agents_of(name).items():
        found, recorded = recording.results_of(agent, name), RECORDED[f"{name} {key}"]
        if SAME_ARITHMETIC or key.startswith(recording.BASELINES + recording.CLASSIC):
            assert found == recorded, key
        else:
            assert found[:4] == pytest.approx(recorded[:4], rel=0.05), key
