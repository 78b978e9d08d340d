"""The command line's output, reports and refusals."""

import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from helpers import CASES, ROOT, python, small
from leo_nbiot_agents import Agent
from leo_nbiot_env import save_scenario
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_env.wording import duration
from leo_nbiot_experiments import evaluate, read_results
from leo_nbiot_experiments.report.console import print_table
from made_up_orbits import tle


def test_json_is_all_that_is_printed(cli):
    code, out, messages = cli(
        "evaluate --agent exact --agent random --weights 2,7,1 --passes 2 --seeds 0,4 --json"
    )
    rows = pd.DataFrame(json.loads(out))
    assert (code, rows["seed"].tolist()) == (0, [0, 4, 0, 4])
    assert "100%" in messages
    keys = list(KPI_KEYS)
    assert rows[keys].equals(evaluate(["exact", "random"], passes=2, seeds=[0, 4])[keys])


def test_the_report_keeps_users_text_as_text(cli, tmp_path):
    name = "=1+1 <script>alert(1)</script> $\\x$ [bold]"
    save_scenario(small(name=name, passes=1, strip__length_km=20), tmp_path / "mine.toml")
    command = "evaluate --scenario mine.toml --agent greedy --agent exact --out here --gif pass.gif"
    assert cli(command)[0] == 0
    page = (tmp_path / "here/report.html").read_text()
    assert "<script" not in page
    assert page.count('src="data:image/png') == page.count("src=") == 4
    assert ",'=1+1" in (tmp_path / "here/results.csv").read_text()
    assert read_results(tmp_path / "here/results.csv")["scenario"][0] == name
    assert (tmp_path / "here/service-map.pdf").read_bytes().startswith(b"%PDF")
    assert Image.open(io.BytesIO((tmp_path / "pass.gif").read_bytes())).n_frames == 10
    code, _, message = cli(command)
    assert code == 2
    assert "already exists" in message


def test_a_mission_runs_from_flags_and_from_a_file(cli, tmp_path):
    (tmp_path / "sky.tle").write_text(tle())
    (tmp_path / "fleet.csv").write_text("lat,lon,count\n84,179,50\n83,-179,50\n")
    common = "evaluate --agent exact --agent learned-control --seeds 0 --json"
    first = cli(f"{common} --orbits sky.tle --satellites TEST* --fleet fleet.csv --hours 9 --out a")
    second = cli(f"{common} --scenario a/scenario.toml --no-report")
    assert first[:2] == second[:2]
    assert all(row["delivered_share"] > 0 for row in json.loads(first[1]))


def test_an_agent_can_be_named_by_its_module(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/examples")
    out = cli(
        "evaluate --agent own_agents:first_fit --agent own_agents:MostBits --passes 1",
        "--seeds",
        "0",
        "--json",
        "--no-report",
    )[1]
    assert [row["agent"] for row in json.loads(out)] == ["first_fit", "MostBits"]


def test_an_agent_may_be_any_class():
    class Silent(Agent):
        def act(self, observation):
            return np.full(len(observation["mask"]), observation["limits"][1])

    row = evaluate(Silent, passes=1, seeds=[0]).iloc[0]
    assert (row["agent"], row["throughput_kbps"], row["never_served_share"]) == ("Silent", 0, 1)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("evaluate --weights -1,1,1", "must not be negative"),
        ("evaluate --weights 0,0,0", "must not all be zero"),
        ("evaluate --weights nan,1,1", "must be finite"),
        ("evaluate --weights 1,2", "three numbers"),
        ("evaluate --scenario papr", "Did you mean 'paper'"),
        ("evaluate --scenario absent.toml", "absent.toml: cannot be read"),
        ("evaluate --agent gredy", "Did you mean 'greedy'"),
        ("evaluate --agent absent.zip", "absent.zip: cannot be read"),
        ("evaluate --seeds 1,1", "different numbers"),
        ("evaluate --seeds -1", "--seeds takes"),
        ("evaluate --set fleet.devices=1e10", "limit"),
        ("sweep --vary fleet.devises=1,2", "Did you mean 'fleet.devices'"),
        ("sweep --simplex 0.3", "must divide 1"),
        ("scenario check hotspot", "Did you mean 'hotspots'"),
        ("reproduce --part weight", "Did you mean 'weights'"),
        ("speed --part stp", "Did you mean 'step'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(command, cause, cli, tmp_path):
    code, out, message = cli(command)
    assert (code, out, message.count("\n")) == (2, "", 1)
    assert cause in message
    assert not list(tmp_path.iterdir())


def test_scenarios_are_listed_shown_and_checked(cli):
    assert "constellation" in cli("scenario list")[1]
    assert "devices = 600000" in cli("scenario show paper")[1]
    cli("scenario show small --set passes=3 --out mine.toml")
    assert "6,400 devices, 120 steps" in cli("scenario check mine.toml")[1]


def test_a_changed_sweep_leaves_no_stale_figure(cli, tmp_path):
    command = "sweep --passes 1 --workers 1 --out here"
    cli(command, "--simplex", "0.5")
    (tmp_path / "here/mine.png").touch()
    assert (tmp_path / "here/simplex-1.png").exists()
    cli(command)
    figures = {path.stem for path in tmp_path.glob("here/*.p[nd][gf]")}
    assert figures == {"kpis", "mine", "trade-offs"}
    assert (tmp_path / "here/earlier/1/simplex-1.png").exists()


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("evaluate --help", "--agent"),
        ("scenario check mission.toml --set fleet.file=polish-header.csv", "2 devices"),
    ],
)
def test_no_console_encoding_crashes_a_command(command, printed):
    options = {
        "cwd": CASES,
        "env": {**os.environ, "PYTHONIOENCODING": "cp1252"},
        "errors": "replace",
    }
    result = python("-m", "leo_nbiot_experiments.cli", *command.split(), **options)
    assert (result.returncode, printed in result.stdout) == (0, True)


@pytest.mark.filterwarnings("ignore")
def test_a_mission_leads_with_what_arrived_and_says_when_agents_tie(cli, tmp_path):
    mission = "evaluate --scenario iot-ntn --hours 1 --set fleet.devices=500 --seeds 0,1"
    _, out, messages = cli(f"{mission} --agent greedy --agent approximate --out here")
    page = (tmp_path / "here/report.html").read_text()
    assert out.startswith("What arrived")
    assert max(map(len, out.splitlines())) <= 100
    assert page.index("What arrived") < page.index("Mean delay") < page.index("The KPIs")
    assert all("scheduling is not what limits this run" in text for text in (messages, page))
    assert {"delay-map.png", "energy.png"} < {path.name for path in (tmp_path / "here").iterdir()}
    assert "agents tie" not in cli("evaluate --agent greedy --agent fair-rate --no-report")[2]


def test_a_wide_table_is_split_and_loses_nothing(capsys):
    table = pd.DataFrame({"agent": ["x" * 50], **{f"number_{n}": [10**9 + n] for n in range(20)}})
    print_table(table)
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 100
    assert all(str(10**9 + n) in out for n in range(20))


@pytest.mark.parametrize(
    ("seconds", "said"),
    [
        (0.04, "0 s"),
        (4.24, "4.2 s"),
        (59.4, "59 s"),
        (59.6, "1 min"),
        (468, "7 min 48 s"),
        (3599.4, "59 min 59 s"),
        (3599.6, "1 h"),
        (19_380, "5 h 23 min"),
        (86_360, "23 h 59 min"),
        (86_390, "1 d"),
        (-180_000, "-2 d 2 h"),
    ],
)
def test_durations_read_as_people_say_them(seconds, said):
    assert duration(seconds) == said


def test_the_console_answers_the_question_and_the_report_has_the_rest(cli, tmp_path):
    command = "evaluate --agent greedy --agent exact --passes 2 --seeds 0,1"
    out = cli(f"{command} --out here")[1]
    results = read_results(tmp_path / "here/results.csv").groupby("agent").mean(numeric_only=True)
    assert out.count("Agent") == 2  # the KPIs, and the leads
    assert f" {results['return'].diff().abs().max():.2f} ± " in out.splitlines()[-2]
    delay = duration(results["delay_median_s"]["exact"])
    assert delay in (tmp_path / "here/report.html").read_text()
    assert delay not in out
    assert delay in cli(f"{command} --no-report")[1]
