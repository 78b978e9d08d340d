"""Which scenario a run takes by default, and that no further agent changes it."""

import gymnasium as gym
import pytest

import users_code
from helpers import CASES, CONTROL, ROOT, WEIGHTS, changed, small
from leo_nbiot_agents import AGENT_NAMES, Policy, make_agent
from leo_nbiot_env import ENV_IDS, InputError, Scenario, load_scenario, multi_agent, save_scenario
from leo_nbiot_env.scenario import PRESETS, Orbits
from leo_nbiot_experiments import evaluate, sweep
from leo_nbiot_experiments.evaluation.lineup import one_config

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLES = ROOT / "docs/examples"
FILES = {"orbits": EXAMPLES / "sky.tle", "fleet": EXAMPLES / "sites.csv", "hours": 6}
RADIO = ("traffic", "radio", "doppler", "link", "access", "downlink", "energy")
MISSION = f"""
[orbits.walker]
satellites = 12
planes = 4
inclination_deg = 97.6
[fleet]
file = "{(CASES / "sites.csv").as_posix()}"
[service]
target_delay_s = 14400
"""


def radio_of(scenario):
    return [getattr(load_scenario(scenario), name) for name in RADIO]


def test_a_file_of_orbits_with_no_preset_is_the_one_that_names_iot_ntn(saved):
    assert load_scenario(saved(MISSION)) == load_scenario(saved(f'preset = "iot-ntn"{MISSION}'))
    on_papers_radio = load_scenario(saved(f'preset = "constellation"{MISSION}'))
    assert radio_of(on_papers_radio) == radio_of("paper") != radio_of("iot-ntn")


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("files", [["orbits", "fleet"], ["fleet"]], ids=str)
def test_every_id_takes_your_files_to_iot_ntn(env_id, files):
    env = gym.make(env_id, hours=6, **{name: FILES[name] for name in files})
    assert radio_of(env.unwrapped.scenario) == radio_of("iot-ntn")


def test_every_other_way_to_bring_files_starts_from_iot_ntn(cli, tmp_path):
    fleet, orbits = FILES["fleet"], FILES["orbits"]
    assert radio_of(Scenario(orbits=Orbits(file=orbits))) == radio_of("iot-ntn")
    assert radio_of({"orbits": {"hours": 2}}) == radio_of("iot-ntn")
    assert radio_of({"fleet": {"file": fleet}}) == radio_of("iot-ntn")
    varied = sweep(tmp_path, vary={"fleet.file": [fleet]}, hours=3, workers=1)
    assert varied["scenario"].tolist() == ["iot-ntn"]
    command = "evaluate --agent greedy --seeds 0 --hours 3 --json --no-report --set"
    assert '"scenario": "iot-ntn"' in cli(command, f"fleet.file={fleet}")[1]


def test_an_empty_section_is_that_of_iot_ntn():
    empty = {"access": {}, "downlink": {}, "energy": {}}
    assert radio_of(changed("constellation", **empty))[-3:] == radio_of("iot-ntn")[-3:]
    recommended = changed("paper", access={"model": "standard", "rules": "3gpp"})
    assert recommended.access == load_scenario("iot-ntn").access


@pytest.mark.parametrize("subcarriers", [1, 2, 3, 12])
@pytest.mark.parametrize("phase_subframes", [320, 640, 3600])
def test_the_default_cell_fits_any_carrier(subcarriers, phase_subframes):
    radio = {"subcarriers": subcarriers, "phase_subframes": phase_subframes}
    runs = evaluate("greedy", small(passes=1, radio=radio, access={}), seeds=[0])
    assert runs["throughput_kbps"][0] > 0


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("off", ["service", "energy", "radio.harq_processes", "radio.grants_per_s"])
def test_a_saved_scenario_gains_nothing_that_it_lacked(preset, off, tmp_path):
    scenario = load_scenario(preset).with_changes({off: {} if off == "service" else None})
    scenario = changed(scenario, fleet__file=FILES["fleet"]) if scenario.orbits else scenario
    assert load_scenario(save_scenario(scenario, tmp_path / "one.toml")) == scenario
    spec = gym.make(WEIGHTS, scenario=small() if scenario.draw else scenario, passes=1).spec
    assert radio_of(spec.kwargs["scenario"]) == radio_of(small() if scenario.draw else scenario)


def test_your_files_give_the_same_result_beside_an_agent_of_missions():
    def row(*agents):
        runs = evaluate(agents, seeds=[0], objective="service", **FILES)
        return runs.set_index("agent").loc["approximate"].dropna().to_dict()

    alone = row("approximate")
    assert alone["battery_years_median"] > 0
    assert row("approximate", "learned-mission-v2") == alone
    assert row("learned-mission-v2", "approximate") == alone


@pytest.mark.parametrize("scenario", [None, "small", "constellation", "iot-ntn"])
def test_a_further_built_in_agent_is_refused_or_changes_nothing(scenario):
    first, refused = make_agent("greedy"), set()
    alone = one_config([first], scenario).scenario
    for other in map(make_agent, AGENT_NAMES):
        for agents in ([first, other], [other, first]):
            try:
                assert one_config(agents, scenario).scenario == alone
            except InputError:
                refused.add(other.name)
    of_access = {"adaptive-barring", "learned-access", "load-aware-v2", "learned-mission-v2"}
    assert refused == (set() if scenario == "iot-ntn" else of_access)


def test_the_refusal_names_a_setting_that_works(cli):
    command = (
        "evaluate --scenario small --passes 1 --no-report --agent greedy --agent learned-access"
    )
    code, _, said = cli(command)
    assert (code, "--set access={}" in said) == (2, True)
    assert cli(command, "--set", "access={}")[0] == 0
    assert "--scenario" in cli("evaluate --agent greedy --agent learned-mission-v2")[2]


def test_only_the_first_agents_own_world_counts():
    gym.register("Mine/Fading-v0", users_code.wrapped, kwargs={"link": users_code.fading})
    held, fading = (Policy(lambda _: [0] * 8, f"Mine/{name}-v0") for name in ("Held", "Fading"))
    plain = Policy(lambda _: [0] * 8, CONTROL)
    assert one_config([held, plain]).scenario.passes == 2
    assert one_config([held, plain], "small").scenario.passes == 8
    with pytest.raises(InputError, match="different default scenarios"):
        one_config([plain, held])
    assert one_config([fading, plain]).link is users_code.fading
    with pytest.warns(UserWarning, match="users_code:fading, which it does not meet"):
        assert evaluate([plain, fading], passes=1, seeds=[0])["return"].nunique() == 1


def test_the_pettingzoo_view_is_of_mission_v2():
    assert multi_agent.parallel_env(hours=0.25).action_space("cell_0") == gym.spaces.Discrete(5)


def test_orbits_that_come_as_an_argument_start_a_scenario_with_no_preset_from_iot_ntn(saved):
    for scenario in ({"service": {"target_delay_s": 60}}, saved("[service]\ntarget_delay_s = 60")):
        found = gym.make(WEIGHTS, scenario=scenario, **FILES).unwrapped.scenario
        assert (radio_of(found), found.target_delay_s) == (radio_of("iot-ntn"), 60)
    named = gym.make(WEIGHTS, scenario={"preset": "paper"}, **FILES).unwrapped.scenario
    assert radio_of(named) == radio_of("paper")


@pytest.mark.parametrize("agents", [["adaptive-barring", "greedy"], ["greedy", "adaptive-barring"]])
def test_defaults_that_differ_only_in_access_are_refused_with_the_setting(agents):
    with pytest.raises(InputError, match="--set access="):
        evaluate(agents)
