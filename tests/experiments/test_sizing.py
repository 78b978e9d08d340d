"""`leo-nbiot size`, and the answers on the console and in the reports."""

import json
from pathlib import Path

import pandas as pd
import pytest

from helpers import CASES
from leo_nbiot_env import load_scenario
from leo_nbiot_experiments import evaluate
from leo_nbiot_experiments.cli.options import changes_of
from leo_nbiot_experiments.evaluation.comparison import prepare
from leo_nbiot_experiments.sizing import search

pytestmark = pytest.mark.filterwarnings("ignore")
FARM = CASES / "farm/plan.toml"
OPEN = {"fleet.loss_column": "-", "orbits.hours": 4}
DIRECT = OPEN | {"ground": None}
CAUSES = {
    "More satellites": DIRECT
    | {"orbits.walker": {"satellites": 6, "planes": 6}, "orbits.hours": 8},
    "Other planes": DIRECT | {"orbits.walker": {"planes": 1, "phasing": 0}, "orbits.hours": 12},
    "A further station": OPEN | {"ground.stations": ["Cape"], "orbits.hours": 8},
    "A better link": {"orbits.hours": 4},
    ("More downlink power", "Another carrier"): DIRECT | {"fleet.count_scale": 300},
}


def runs_of(changes, folder, seeds=(0,)):
    return search.Runs(prepare(["approximate"], FARM, seeds, changes=changes), folder, 1, None)


@pytest.mark.parametrize("cause", CAUSES, ids=str)
def test_the_first_remedy_is_for_the_known_cause(cause, tmp_path):
    changes = CAUSES[cause] | {"service.target_in_time_share": 1}
    found = search.size(runs_of(changes, tmp_path))
    assert found.remedies["change"][0].startswith(cause)
    assert found.remedies["in_time_share"].is_monotonic_decreasing
    assert found.most_devices is None


def test_on_fresh_seeds_a_tenth_fewer_devices_meet_the_target_and_a_tenth_more_miss_it(tmp_path):
    changes = DIRECT | {"fleet.count_scale": 10, "service.target_in_time_share": 0.85}
    runs = runs_of(changes, tmp_path)
    scale = search._most_devices(runs, []) / 200
    fewer, more = (
        evaluate(["approximate"], scenario, seeds=[7, 8], workers=1)["in_time_share"].mean()
        for factor in (0.9, 1.1)
        if (scenario := runs.scenario.with_changes({"fleet.count_scale": factor * scale}))
    )
    assert fewer > 0.85 > more


@pytest.mark.parametrize("most", [1, 7, 410, 99_999])
def test_the_bisection_ends_just_below_the_limit(most):
    assert most / 1.04 <= search.most_that_meet(lambda devices: devices <= most, 1) <= most


def test_its_settings_give_its_shares_and_a_second_run_only_reads(cli, tmp_path):
    command = f"size --scenario {FARM} --hours 3 --seeds 0 --workers 1 --json --out {tmp_path}"
    found = json.loads(cli(command)[1])
    assert found["most_devices"] is None
    for remedy in found["remedies"][::4]:
        scenario = load_scenario(FARM).with_changes(changes_of(remedy["settings"]))
        share = evaluate(["approximate"], scenario, seeds=[0], hours=3)["in_time_share"][0]
        assert share == remedy["in_time_share"]
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    assert json.loads(cli(command)[1]) == found
    assert stamps == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--scenario small", "one mission on orbits"),
        ("--scenario missions-v2", "one mission on orbits"),
        (f"--scenario {FARM} --hours 1", "no packet has its full time"),
        (f"--scenario {FARM} --in-time 95", "target_in_time_share"),
    ],
)
def test_what_cannot_be_sized_is_refused(cli, options, cause):
    code, _, error = cli(f"size {options}")
    assert code == 2
    assert cause in error


def test_the_console_and_the_report_lead_with_the_answer(cli, tmp_path):
    output = cli(f"evaluate --scenario {FARM} --agent approximate --seeds 0 --out {tmp_path}")[1]
    page = (tmp_path / "report.html").read_text()
    for text in (output, page):
        assert "more than 4 h 48 min" in text
        assert "60.0%" in text
        assert "By class" in text
    assert page.index("Do 95% of the packets reach the ground within 1 h?") < page.index("No: 3")
    assert page.index("No: 3") < page.index("<table")
    assert all(f"<td>{name}</td>" in page for name in ("North", "South", "Cape"))
    classes, sites = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("classes", "sites"))
    assert list(classes["class"]) == list(sites["class"]) == ["probe", "'=pump"]


def test_a_sweep_prints_its_table_and_marks_the_target(cli, tmp_path):
    varied = "--vary orbits.walker.satellites=12,48 --set fleet.loss_column=-"
    output = cli(f"sweep --scenario {FARM} --hours 6 {varied} --workers 1 --out {tmp_path}")[1]
    assert [line.split()[:2] for line in output.splitlines() if line[:2] in ("12", "48")] == [
        ["12", "no"],
        ["48", "yes"],
    ]
    assert "The target is met with 1 of the 2 settings" in (tmp_path / "report.html").read_text()


def test_a_short_run_and_sites_beyond_the_tracks_are_named(cli, saved):
    fleet = saved("lat,lon,count\n48,8,30\n80,8,30\n")
    options = f"--scenario iot-ntn --fleet {fleet} --hours 2 --seeds 0 --workers 1"
    printed = " ".join(cli(f"size {options}")[1].split())
    assert "The first is: --set orbits.walker.inclination_deg=8" in printed
    assert all(one in printed for one in ("too short to judge", "can never arrive"))
    said = " ".join(cli(f"evaluate {options} --agent greedy --out here")[2].split())
    assert all(one in said for one in ("too short to judge", "only sleeps", "only every 1 d"))
    assert "Too short to tell" in Path("here/report.html").read_text()


def test_a_yes_names_the_class_that_gets_nothing_and_no_folder(cli, tmp_path):
    lenient = "--set service.target_in_time_share=0.3 --hours 6"
    cli(f"evaluate --scenario {FARM} {lenient} --agent approximate --seeds 0 --out {tmp_path}")
    page = (tmp_path / "report.html").read_text().partition("<summary>scenario.toml")[0]
    for words in ("Yes: ", "miss the target: =pump (0.0%)", "own loss", "shorter than a day"):
        assert words in page
    assert str(FARM.parent) not in page
