"""A comparison shows each agent's weights and its rule for time shares."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import small, started
from leo_nbiot_agents import Policy, ProfitAgent
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import action_weights, weights_action
from leo_nbiot_env.schedulers import paper_profits
from leo_nbiot_experiments import evaluate, print_summary, sweep
from leo_nbiot_experiments.report import figures

SHORT, WEIGHT_COLUMNS = small(passes=1), ["alpha", "beta", "gamma"]


class Retyped(ProfitAgent):
    def profits(self, candidates):
        columns = (candidates[name] for name in ("buffer_bits", "mcs", "time_left"))
        return paper_profits(*columns, (0.2, 0.7, 0.1))


class Marginal(Retyped):
    marginal = True


def test_action_weights_are_those_that_the_env_takes():
    for action in [*np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3)), [-1, -1, -1]]:
        env = started(scenario=SHORT)
        env.step(np.array(action))
        taken = env.schedule_settings()
        assert action_weights(action) == tuple(taken[name] for name in WEIGHT_COLUMNS)
    assert action_weights(weights_action((0.2, 0.7, 0.1))) == (0.2, 0.7, 0.1)
    with pytest.raises(InputError, match="3 values"):
        action_weights([0] * 8)


def test_a_result_has_the_mean_of_the_weights_that_an_agent_set():
    turns = itertools.cycle([(1, 0, 0), (0, 0.5, 0.5)])
    agents = [Policy(lambda _: weights_action(next(turns))), "greedy", "fair-rate"]
    with pytest.warns(UserWarning, match="paper's for policy, greedy, and by marginal value for f"):
        runs = evaluate(agents, SHORT, seeds=[0], weights=(1, 1, 1)).set_index("agent")
    assert runs.loc["policy", WEIGHT_COLUMNS].tolist() == [0.5, 0.25, 0.25]
    assert runs.loc["greedy", WEIGHT_COLUMNS].tolist() == [1 / 3] * 3
    assert runs.loc["fair-rate", WEIGHT_COLUMNS].isna().all()
    assert runs["time_shares"].tolist() == ["paper", "paper", "marginal"]


def test_own_profits_under_the_papers_shares_are_the_papers_strategy(capsys):
    with warnings.catch_warnings(action="error"):
        alike = evaluate(["approximate", Retyped], SHORT, seeds=[0])
    assert alike["return"].nunique() == 1
    with pytest.warns(UserWarning, match="different rules"):
        unlike = evaluate(["approximate", Marginal], SHORT, seeds=[0, 1])
    print_summary(unlike)
    printed = capsys.readouterr().out
    assert re.search(r"approximate .* 0.20 0.70 0.10 +paper *\nMarginal .* marginal", printed)
    assert "different rules" in printed
    assert "best-weights" in printed
    assert max(map(len, printed.splitlines())) <= 100


def test_with_one_doppler_group_the_rules_are_the_same():
    with warnings.catch_warnings(action="error"):
        one_group = SHORT.with_changes(
            {"doppler": {"precompensated": True, "group_width_km": None}}
        )
        runs = evaluate(["approximate", Marginal], one_group, seeds=[0])
    assert runs["return"].nunique() == 1


def test_a_sweep_does_not_take_learned_weights_for_a_setting(cli, tmp_path):
    agents = "--agent learned-weights --agent greedy --weights 1,0,0 --weights 0,1,0"
    assert cli(f"sweep {agents} --passes 1 --seeds 0-2 --out here --workers 1")[0] == 0
    summary = pd.read_csv(tmp_path / "here/summary.csv")
    assert summary["seeds"].tolist() == [3, 3, 3]
    assert summary["weights"][1:].tolist() == ["1.00 0.00 0.00", "0.00 1.00 0.00"]
    assert summary["weights"].notna().all()
    with pytest.raises(InputError, match="several runs"):
        print_summary(sweep(tmp_path, SHORT, weights=[(1, 0, 0), (0, 1, 0)], workers=1))


def test_figures_fit_a_column_in_fonts_that_ieee_accepts(cli, tmp_path, monkeypatch):
    drawn, save = [], figures.Figure.savefig

    def noting(figure, file, **options):
        save(figure, file, **options)
        figure.set_dpi(600)  # or hinting would widen the text
        drawn.append((figure.get_tightbbox().extents, figure.get_size_inches()))

    monkeypatch.setattr(figures.Figure, "savefig", noting)
    assert cli("sweep --simplex 0.5 --passes 1 --out here --workers 1")[0] == 0
    assert cli("evaluate --agent proportional-fair --passes 1 --seeds 0 --out there")[0] == 0
    files = list(tmp_path.glob("*here/*.pdf"))
    assert len(files) >= 5
    for content in map(type(tmp_path).read_bytes, files):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", content)
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
    for (left, bottom, right, top), (width, height) in drawn:
        assert min(left, bottom, width - right, height - top) > -0.02


def test_best_weights_packs_as_the_agent_beside_it_and_other_packings_are_named(capsys):
    mine = Policy(lambda _: weights_action((1, 1, 1)))
    mine.scheduler, tiny = "greedy", SHORT.with_changes({"fleet.devices": 300})
    runs = evaluate([mine, "best-weights", "exact", Retyped], tiny, seeds=[0])
    assert runs["scheduler"].tolist() == ["greedy", "greedy", "exact", "approximate"]
    print_summary(runs)
    printed = " ".join(capsys.readouterr().out.split())
    assert "greedy for policy, best-weights; approximate for Retyped" in printed


def test_a_sweep_prints_the_settings_and_how_the_return_counts_a_wider_band(cli):
    _, printed, said = cli("sweep --vary radio.carriers=1,2 --passes 1 --out here --workers 1")
    assert "0.20 0.70 0.10" in printed
    assert "paper" in printed
    assert "can fall when the band grows" in said
