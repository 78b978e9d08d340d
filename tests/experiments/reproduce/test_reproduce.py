"""The command that reproduces the paper's results and ours."""

import re

import pandas as pd
import pytest

from helpers import small
from leo_nbiot_agents.baselines import constant_search
from leo_nbiot_env.scenario import PRESETS
from leo_nbiot_experiments.reproduce import (
    curves,
    learning,
    mission,
    overload,
    simplifications,
    study,
    validation,
)


def test_reproduce_writes_every_figure_and_table(cli, tmp_path, monkeypatch):
    from leo_nbiot_agents.training.with_sb3 import recipes

    for name in ("paper", "small", "hotspots"):
        monkeypatch.setitem(
            PRESETS, name, small(name=name, passes=1, fleet__devices=500, strip__length_km=30)
        )
    monkeypatch.setattr(study, "QUICK_PASSES", 2)
    monkeypatch.setattr(simplifications, "SIZES", ((6, 2, 40), (8, 2, 40)))
    monkeypatch.setattr(learning, "_OTHER_STRIPS", {"2 passes": {"passes": 2}})
    monkeypatch.setattr(validation, "ASSUMED", ("energy.sync_ms",))
    monkeypatch.setattr(mission, "_LEARNERS", ("DQN",))
    monkeypatch.setattr(overload, "_OVERLOADING_DEVICES", {21.45: 5000, 34: 5000})
    monkeypatch.setattr(overload, "_DEVICES", (5000,))
    monkeypatch.setattr(overload, "_CARRIERS_DEVICES", 5000)
    monkeypatch.setattr(constant_search, "SEARCH_SEEDS", constant_search.SEARCH_SEEDS[:1])
    monkeypatch.setattr(curves, "_QUICK_STEPS", 200)
    monkeypatch.setitem(recipes.HYPERPARAMETERS["ppo"], "n_steps", 16)
    assert cli("reproduce --quick --workers 1 --out here")[0] == 0
    assert "(reduced run)" in (tmp_path / "here/report.html").read_text()
    pictures = ("knapsack", "multitone", "simplex", "backlog", "schedulers", "front", "curves")
    for name in (*pictures, "plans", "weights-front-small"):
        assert all(
            (tmp_path / f"here/{name}.{kind}").stat().st_size > 3000 for kind in ("png", "pdf")
        )
    profits = pd.read_csv(tmp_path / "here/knapsack.csv").pivot_table(
        "profit", "devices", "scheduler"
    )
    assert (
        (profits["greedy"] < profits["approximate"]) & (profits["approximate"] < profits["exact"])
    ).all()
    assert len(pd.read_csv(tmp_path / "here/example-leads.csv")) == 4
    assert pd.read_csv(tmp_path / "here/plans.csv")["lead"].notna().sum() == 4
    assert (pd.read_csv(tmp_path / "here/multitone.csv")["gain_share"] > -1e-5).all()
    assert (pd.read_csv(tmp_path / "here/front.csv")["gap_share"] > 0).all()

    assert pd.read_csv(tmp_path / "here/validation.csv")["verdict"].tolist().count("MISS") == 4
    moved = pd.read_csv(tmp_path / "here/sensitivity.csv").set_index(["figure", "change"])
    years = moved["battery_years_median"]["energy.sync_ms"]
    assert years["halved"] >= years["doubled"]
    assert moved["delivered_share"]["TS 36.108's preambles", "instead"] < 0.01
    assert pd.read_csv(tmp_path / "here/mission-learners.csv")["gain"].notna().sum() == 4
    assert pd.read_csv(tmp_path / "here/load-control.csv")["return"].notna().sum() == 4


@pytest.mark.parametrize("command", ["reproduce", "speed"])
def test_the_help_names_every_part(command, cli):
    parts = re.findall(r"\w+", cli(command, "--part", "?")[2].rpartition(":")[2])
    assert "mission" in parts
    assert set(parts) <= set(re.findall(r"\w+", cli(command, "--help")[1]))
