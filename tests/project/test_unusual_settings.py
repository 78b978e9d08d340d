"""Places and mishaps in which the package must still give the right value."""

import csv
import io

import gymnasium as gym
import numpy as np
import pytest

from helpers import MISSION_V2, WEIGHTS, changed, started
from leo_nbiot_env import InputError
from leo_nbiot_env.envs.vector import MissionV2VectorEnv
from leo_nbiot_env.world import drawing
from leo_nbiot_env.world.building import build_world, mission_of
from leo_nbiot_experiments import evaluate, print_summary, read_results
from leo_nbiot_experiments.evaluation.results_csv import to_csv

pytestmark = pytest.mark.filterwarnings("ignore")


class LastReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.full_like(observation, np.sin(40 * reward)), reward, *rest


def test_evaluate_and_export_keep_the_arguments_of_a_models_env(sb3, tmp_path):
    gym.register("Seeing-v0", lambda **given: LastReward(gym.make(MISSION_V2, **given).unwrapped))
    for env in (
        LastReward(gym.make(MISSION_V2, reward="plain", hours=0.3)),
        gym.make("Seeing-v0", reward="plain", hours=0.3),
    ):
        model, observation, ended = sb3.PPO("MlpPolicy", env, seed=0), env.reset(seed=2)[0], False
        while not ended:
            observation, _, _, ended, info = env.step(
                model.predict(observation, None, None, True)[0]
            )
        assert evaluate(model, seeds=[2])["return"][0] == pytest.approx(info["return"])
    exported = sb3.ours.export_policy(model, tmp_path / "policy.npz")
    assert evaluate(exported, seeds=[2])["return"][0] == pytest.approx(info["return"])


def test_a_draw_that_cannot_work_is_drawn_again(saved):
    files = {"fleet.file": saved("lat,lon,count\n69.65,18.96,25\n"), "orbits.hours": 1}
    scenario, redrawn = changed("missions-v2").with_changes(files), 0
    for seed in range(11, 17):
        first = drawing.drawn(scenario, seed)
        try:
            build_world(first)
        except InputError:
            redrawn += 1
            assert build_world(mission_of(scenario, seed)).settings.steps > 0
            assert mission_of(scenario, seed).name == first.name
        else:
            assert mission_of(scenario, seed) == first
    assert 0 < redrawn < 6
    with pytest.raises(InputError, match=r"none of 50 draws .* no beam reaches"):
        gym.make(MISSION_V2, scenario=scenario.with_changes({"draw.inclination_deg": (20, 30)}))


def test_sites_keep_their_names_when_the_file_is_sorted_afterwards(saved):
    fleet = saved("name,lat,lon\nNorth,48.8,2.3\nSouth,40.4,-3.7\n")
    env = started(MISSION_V2, fleet=fleet, hours=2, reward="plain")
    saved("name,lat,lon\nSouth,40.4,-3.7\nNorth,48.8,2.3\n")
    table = env.site_table()
    assert dict(zip(table["name"], table["latitude_deg"], strict=True))["North"] > 45


def test_a_vector_class_takes_its_arguments_as_one_dict():
    assert MissionV2VectorEnv({"hours": 0.25, "num_envs": 2}).num_envs == 2


def test_supersuit_can_skip_frames_and_its_copies_draw_different_missions():
    supersuit = pytest.importorskip("supersuit")
    from leo_nbiot_env import multi_agent

    env = multi_agent.parallel_env(hours=0.25)
    env.reset()
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 3)
    envs.reset()
    assert len({one.par_env.mission.mission.name for one in envs.vec_envs}) == 3
    skipping = supersuit.frame_skip_v0(env, 2)
    skipping.reset(seed=0)
    skipping.step(dict.fromkeys(skipping.agents, 0))
    assert env.mission.steps_taken >= 2


def test_an_evaluation_that_was_cut_short_is_completed(cli, tmp_path, monkeypatch):
    from leo_nbiot_experiments.report import page

    def full_disk(*_):
        (tmp_path / "here/.report.html.0a1b2c3d.part").touch()
        raise OSError(28, "No space left on device")

    command = "evaluate --agent greedy --passes 1 --seeds 0 --out here --csv copy.csv --trace"
    with monkeypatch.context() as patched:
        patched.setattr(page, "publish", full_disk)
        assert cli(command)[0] != 0
    assert "already exists" in cli(command.replace("greedy", "exact"))[2]
    first = (tmp_path / "here/results.csv").read_bytes()
    for other in ("--weights 1,0,0", "--preference 1,0,0", "--objective service"):
        assert "already exists" in cli(f"{command} {other}")[2]
    assert (tmp_path / "here/results.csv").read_bytes() == first
    assert cli(command)[0] == 0
    assert (tmp_path / "here/report.html").exists()
    assert list(tmp_path.glob("here/.*")) == []
    assert "already exists" in cli(command)[2]


@pytest.mark.parametrize("name", ["x;=1+1", "x\t@a", 'a;"=1', "=a;'b", "plain; text"])
def test_text_stays_text_in_any_locale(name, saved):
    runs = evaluate("greedy", passes=1, seeds=[0]).assign(agent=name)
    text = to_csv(runs)
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert read_results(saved(text))["agent"][0] == name


def test_a_link_that_never_closes_is_the_only_cause_named(cli):
    _, printed, said = cli("evaluate --set link.model=budget --agent greedy --passes 1 --no-report")
    assert "link does not close" in said
    assert "get a grant" not in said + printed


@pytest.mark.parametrize("preset", ["paper", "small"])
def test_the_standards_access_has_defaults_that_fit(preset):
    scenario = changed(preset, access__model="standard", passes=1, fleet__devices=6000)
    env = started(WEIGHTS, scenario=scenario)
    env.hold(np.zeros(3))
    assert env.scores()["throughput_kbps"] > 0


def test_escape_codes_in_a_name_stay_text(cli, tmp_path, capsys):
    (tmp_path / "odd.toml").write_text('preset = "small"\nname = "a\\u001b[2J\\u009bb"')
    (tmp_path / "fleet.csv").write_text("lat,lon,\x1b[31mred\n50,8,1\n")
    (tmp_path / "sites.toml").write_text('[fleet]\nfile = "fleet.csv"\n[orbits]\nhours = 1')
    commands = ("scenario check sites.toml", "scenario show odd.toml", "evaluate --agent \x1b[2J")
    shown = "".join("".join(cli(command)[1:]) for command in commands)
    print_summary(evaluate([{"\x1b]0;title\x07": "greedy"}, "exact"], passes=1, seeds=[0]))
    shown += capsys.readouterr().out
    assert not {"\x1b", "\x9b", "\x07"} & set(shown)
    assert all(one in shown for one in ("31mred", "2J", "0;title"))
