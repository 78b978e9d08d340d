"""What each release gave and offered, the package still does."""

import importlib
import json

import numba
import numpy as np
import pytest

import recording
import recording_2
import recording_4
from helpers import ROOT
from leo_nbiot_env.scenario.toml_file import load_scenario

STORED = ROOT / "tests/stored"
RELEASES = {"version-1": recording, "version-2": recording_2}
RECORDED = {one: json.loads((STORED / one / "recorded.json").read_text()) for one in RELEASES}
# Sums of float32 depend on the width of a machine's vectors and on the compiler, and networks act
# on such sums.
IS_PINNED = f"numba=={numba.__version__}\n" in (ROOT / "constraints.txt").read_text()
SAME_ARITHMETIC = {
    one: IS_PINNED and recording.arithmetic() == RECORDED[one]["arithmetic"] for one in RELEASES
}
FLIGHTS = [(release, name) for release, its in RELEASES.items() for name in its.SCENARIOS]
# No release offered these, and nothing has their job any more.
REMOVED_HELPERS = {"price_phase", "shortlist_spec", "new_turns", "begin_tally", "tally_phase"}
REMOVED_HELPERS |= {"follow_reflex", "REWARDS", "restart", "MISSION_V1_AGENTS", "of_lateness"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("release", "name"), FLIGHTS)
def test_every_agent_gives_its_recorded_results(release, name):
    its = RELEASES[release]
    for agent in its.BASELINES + its.NETWORKS:
        found = recording.results_of(agent, its.scenario_of(name), its.COLUMNS)
        recorded = RECORDED[release][f"{name} {agent}"]
        if SAME_ARITHMETIC[release] or agent in its.BASELINES:
            assert found == recorded, agent
        else:
            assert found[:4] == pytest.approx(recorded[:4], rel=0.05), agent


@pytest.mark.parametrize(("release", "name"), FLIGHTS)
def test_every_id_gives_its_recorded_episode(release, name):
    its = RELEASES[release]
    for kind in its.IDS:
        found = recording.episode_of(kind, its.scenario_of(name))
        recorded = RECORDED[release][f"{name} {kind}"]
        assert found["rest"] == recorded["rest"], kind
        assert found["means"] == pytest.approx(recorded["means"], abs=1e-4), kind
        assert found["summaries"] == recorded["summaries"] or not SAME_ARITHMETIC[release], kind


RECORDED_4 = json.loads((STORED / "version-4/recorded.json").read_text())
IS_AS_RECORDED = IS_PINNED and recording.arithmetic() == RECORDED_4["arithmetic"]


@pytest.mark.parametrize(
    "episode", recording_4.EPISODES, ids=lambda one: recording_4.title_of(*one)
)
def test_every_id_gives_the_whole_episodes_of_0_4(episode):
    found, recorded = recording_4.episode_of(*episode), RECORDED_4[recording_4.title_of(*episode)]
    assert found["steps"] == recorded["steps"]
    assert found["returns"] == pytest.approx(recorded["returns"], rel=0.02)
    assert found == recorded or not IS_AS_RECORDED


@pytest.mark.parametrize("name", ["missions", "regions", "iot-ntn", "stations"])
def test_the_agents_of_missions_give_the_results_of_0_4(name):
    for agent in recording_4.AGENTS:
        found = recording.results_of(agent, recording_4.scenario_of(name), recording_4.COLUMNS)
        recorded = RECORDED_4[f"{name} {agent}"]
        assert found[:4] == pytest.approx(recorded[:4], rel=0.05), agent
        assert found == recorded or not IS_AS_RECORDED, agent


@pytest.mark.parametrize("name", ["small", "paper", "hotspots", "constellation", "alarms"])
def test_the_presets_that_were_not_corrected_are_as_released(name):
    assert (
        load_scenario(name).canonical()
        == load_scenario(STORED / f"version-2/{name}.toml").canonical()
    )


@pytest.mark.parametrize("release", ["version-1", "version-2", "version-3", "version-4"])
def test_every_released_module_imports_with_its_names(release):
    """The first list leaves out the old core's compiled stages and the places in its arrays."""
    pytest.importorskip("stable_baselines3")
    missing = [
        f"{module}.{name}"
        for module, names in json.loads((STORED / release / "names.json").read_text()).items()
        for imported in [importlib.import_module(module)]
        for name in names.split()
        if not hasattr(imported, name) and name not in REMOVED_HELPERS
    ]
    assert missing == []


def test_helpers_that_have_grown_still_take_their_released_arguments():
    from leo_nbiot_env.scenario.readers.columns import no_position
    from leo_nbiot_env.scenario.readers.packet_log.nested import from_json
    from leo_nbiot_env.world import budget, mission, reach, setup

    weak = load_scenario("constellation").with_changes(
        {"link.device_power_dbm": -20, "orbits.hours": 1}
    )
    assert budget.footprint_radius_km(weak, np.array([600.0]))[0] == 0
    assert budget.footprint_radius_km(weak, np.array([600.0]), True)[0] > 100
    assert budget.footprint_radius_km(weak, np.array([600.0]), any_link=True)[0] > 100
    scenario = load_scenario("constellation").with_changes({"fleet.devices": 50, "orbits.hours": 1})
    world = setup.build_world(scenario)
    planned = mission.plan(scenario, world.fixed._asdict())
    assert np.array_equal(planned.visits, world.mission.visits)
    far_side = -planned.visits["position_km"][:1]
    assert reach.survey(scenario, planned.position_km, np.ones(50), far_side).no_pass_share == 1
    assert "fleet.latitude_column" in no_position(["a", "b"])
    assert from_json('[{"device": 1, "time": 2, "size": 3}]').header == ["device", "time", "size"]
