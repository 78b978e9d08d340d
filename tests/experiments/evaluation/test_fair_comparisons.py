"""Training runs as one agent, fronts, the best constant, and users' own rewards."""

import itertools
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import CONTROL, MISSION_V2, WEIGHTS, changed, small, started
from leo_nbiot_agents import FixedAction, Policy, make_agent
from leo_nbiot_agents.baselines.best_constant import best_on_grid
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Action, Reward, WeightsEnv, weights_action
from leo_nbiot_experiments import (
    evaluate,
    paired_differences,
    print_summary,
    read_results,
    summarise,
    sweep,
    write_report,
)
from leo_nbiot_experiments.evaluation import fronts
from leo_nbiot_experiments.leaderboard import leaderboard

pytestmark = pytest.mark.filterwarnings("ignore")
KPIS = ["throughput_kbps", "user_fairness", "coverage_fairness"]
RUNS = [FixedAction("", WEIGHTS, weights_action((share, 1, 1))) for share in (0, 1, 4)]


def table(returns, agent="ppo"):
    rows = [(agent, run, seed, one) for (run, seed), one in np.ndenumerate(returns)]
    found = pd.DataFrame(rows, columns=["agent", "run", "seed", "return"])
    return found.assign(**dict.fromkeys(KPIS, 1.0))


def width(values):
    return np.diff(stats.t.interval(0.95, len(values) - 1, scale=stats.sem(values)))[0] / 2


def test_repeated_rows_count_once():
    once = evaluate(["greedy", "approximate"], passes=2, seeds=range(5), workers=1)
    pooled = pd.concat([once[once.agent == "greedy"]] * 5 + [once[once.agent == "approximate"]])
    pd.testing.assert_frame_equal(summarise(pooled), summarise(once))
    pd.testing.assert_frame_equal(
        *(paired_differences(one, "approximate") for one in (pooled, once))
    )
    assert summarise(pooled)["seeds"].tolist() == [5, 5]
    assert summarise(once)["return_ci95"][0] == pytest.approx(width(once["return"][:5]))


def test_an_interval_counts_both_kinds_of_seed_and_no_copy_of_a_run():
    returns = np.random.default_rng(0).normal(size=(3, 6))
    expected = np.hypot(width(returns.mean(axis=0)), width(returns.mean(axis=1)))
    for rows in (returns, np.tile(returns, (4, 1))):
        assert summarise(table(rows))["return_ci95"][0] == pytest.approx(expected)
    both = pd.concat([table(returns), table(np.zeros((1, 6)), "rule")])
    for baseline in ("rule", "ppo"):
        assert paired_differences(both, baseline)["return_ci95"][0] == pytest.approx(expected)


def test_intervals_cover_the_true_mean_at_least_as_often_as_they_say():
    rng = np.random.default_rng(1)
    noise = (
        rng.normal(size=(400, 4, 1)) + rng.normal(size=(400, 1, 6)) + rng.normal(size=(400, 4, 6))
    )
    summary = summarise(pd.concat(table(one, str(n)) for n, one in enumerate(noise)))
    assert 0.93 < (summary["return"].abs() < summary["return_ci95"]).mean() < 1


def test_a_list_in_a_dict_is_one_agent(tmp_path, capsys):
    settings = {"passes": 2, "seeds": [0, 1], "workers": 1}
    results = evaluate([{"mine": RUNS, "rule": "greedy"}, "exact"], **settings)
    assert results["agent"].tolist() == ["mine"] * 6 + ["rule"] * 2 + ["exact"] * 2
    assert results["run"].tolist() == [0, 0, 1, 1, 2, 2, 0, 0, 0, 0]
    assert results["return"][:6].tolist() == evaluate(RUNS, **settings)["return"].tolist()
    swept = sweep(tmp_path, agents={"mine": RUNS}, **settings)
    assert swept[["agent", "run", "return"]].equals(results[["agent", "run", "return"]][:6])
    print_summary(results)
    assert "2 seed(s) and the training runs" in capsys.readouterr().out
    with pytest.raises(InputError, match="one or more"):
        evaluate({"none": []})


def test_the_boards_interval_counts_the_runs():
    row = leaderboard({"mine": RUNS}, "small", workers=1).set_index("agent").loc["mine"]
    means = evaluate(RUNS, seeds=range(11, 31), workers=1).groupby("agent")["return"].mean()
    assert (row["runs"], row["return"]) == (3, pytest.approx(means.mean()))
    assert row["lead_ci95"] == pytest.approx(width(means), rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_hypervolume_is_that_of_inclusion_and_exclusion(seed):
    points = np.random.default_rng(seed).random((7, 3)).round(1)
    subsets = (some for n in range(1, 8) for some in itertools.combinations(points, n))
    expected = sum(-((-1) ** len(some)) * np.min(some, axis=0).prod() for some in subsets)
    assert fronts.hypervolume(points) == pytest.approx(expected)


def test_any_preference_is_each_preference_in_turn():
    agents, settings = ["best-weights", "greedy", "marginal-gain"], {"passes": 2, "seeds": [0]}
    results = evaluate(agents, preference="any", workers=1, **settings)
    assert len(results) == 3 * 28
    for number in (0, 9, 27):
        alone = evaluate(agents, preference=fronts.PREFERENCES[number], workers=1, **settings)
        assert results["return"][number::28].tolist() == pytest.approx(alone["return"].tolist())
    summary = summarise(results).set_index("agent")
    point = summary.loc["greedy", KPIS].to_numpy(float) / [30, 1, 1]
    assert summary["hypervolume"]["greedy"] == pytest.approx(point.prod())
    assert summary["expected_utility"]["greedy"] == pytest.approx(100 * point.mean())
    assert (summary["expected_utility"] >= summary["return"] - 1e-9).all()
    assert (paired_differences(results, "greedy")["hypervolume"] > 0).all()


def test_write_report_gives_the_commands_figures(cli, tmp_path):
    command = "evaluate --agent greedy --agent fair-rate --passes 1 --seeds 0,1 --preference any"
    assert "Hypervolume" in cli(command, "--out", "by-command")[1]
    results = evaluate(["greedy", "fair-rate"], passes=1, seeds=[0, 1], preference="any")
    assert write_report(results, tmp_path / "python").name == "report.html"
    write_report(read_results(tmp_path / "python/results.csv"), tmp_path / "again")
    for name, folder in itertools.product(("front.pdf", "kpis.png"), ("python", "again")):
        assert (tmp_path / folder / name).read_bytes() == (
            tmp_path / "by-command" / name
        ).read_bytes()
    assert (tmp_path / "python/scenario.toml").exists()


class ByAge(Action):
    names = ("age", "rate")

    def profits(self, action, table):
        return (1 + table["age_s"]) ** action[0] * table["bits"].astype(float) ** (1 + action[1])


class Served(Reward):
    def reward(self):
        return len(self.env.grants()["device"])


gym.register(
    "ByAge-v0", type("Env", (WeightsEnv,), {"parts": WeightsEnv.parts._replace(action=ByAge())})
)
gym.register(
    "Served-v0", type("Env", (WeightsEnv,), {"parts": WeightsEnv.parts._replace(reward=Served())})
)


def test_the_search_on_a_grid_finds_the_top_of_a_bowl():
    for size in (1, 4, 20):
        top = np.random.default_rng(size).integers(33, size=size)
        found = best_on_grid(
            np.full(size, 33), lambda some, top=top: -((some - top) ** 2).sum(axis=1)
        )
        assert found.tolist() == top.tolist()


def test_best_constant_meets_a_grid_by_hand_on_a_users_action():
    grid = [
        FixedAction("", "ByAge-v0", np.array(one))
        for one in np.mgrid[-1:1:4j, -1:1:4j].reshape(2, -1).T
    ]
    results = evaluate(["best-constant", *grid], small(passes=1), seeds=[0, 1, 2], workers=1)
    means = summarise(results)["return"]
    assert means[0] > means[1:].max() - 0.1 > means[1:].median()


def test_best_constant_is_best_weights_for_an_agent_that_sets_those():
    results = evaluate(
        ["greedy", "best-constant", {"w": "best-weights"}], scheduler="greedy", passes=2
    )
    _, constant, weights = results["return"].to_numpy().reshape(3, -1)
    assert constant.tolist() == weights.tolist()


def test_best_constant_tunes_other_ids_and_refuses_a_table():
    means = summarise(evaluate(["fair-rate", "best-constant"], passes=1, seeds=[0, 1]))["return"]
    assert means[1] >= means[0] - 0.1
    mission = changed("iot-ntn", orbits__hours=0.3, fleet__devices=3000)
    held = [FixedAction("", MISSION_V2, np.array(one)) for one in range(5)]
    returns = evaluate([*held, "best-constant"], mission, seeds=[0], workers=1)["return"]
    assert returns[5] == pytest.approx(returns[:5].max(), abs=0.5)
    with pytest.raises(InputError, match="marginal-gain has no such action"):
        evaluate(["marginal-gain", "best-constant"])


def test_every_agent_is_scored_by_a_users_reward(cli):
    env, served = started(seed=0, passes=1), 0
    while env.steps_taken < env.episode_steps:
        env.step(weights_action((0.2, 0.7, 0.1)))
        served += len(env.grants()["device"])
    mine, settings = Policy(lambda seen: np.zeros(3), "Served-v0"), {"passes": 1, "seeds": [0]}
    beside = evaluate([mine, "approximate", "best-constant", "best-weights"], **settings)
    asked = evaluate(["approximate", "max-rate"], reward=Served(), **settings)
    assert beside["wrapped_return"][1] == asked["wrapped_return"][0] == served
    assert beside["wrapped_return"].idxmax() == 2
    assert asked["return"][0] == pytest.approx(env.scores()["return"])
    assert "wrapped_return" in paired_differences(asked, "approximate")
    with pytest.raises(InputError, match="a Reward of your own"):
        evaluate("greedy", reward="lead")


@pytest.mark.parametrize(
    ("name", "rank"),
    [
        ("max-rate", lambda table: table["bits"] / table["subframes"]),
        ("max-weight", lambda table: table["buffer_bits"] * (table["bits"] / table["subframes"])),
        ("earliest-deadline", lambda table: table["age_s"]),
    ],
)
def test_a_classic_rule_ranks_by_its_textbook_score(name, rank):
    env = started(CONTROL)
    for _ in range(100):
        env.step(np.zeros(8))
    table = env.candidates()
    ratios = make_agent(name).profits(table) / table["subframes"]
    assert stats.spearmanr(ratios, rank(table))[0] == pytest.approx(1, abs=1e-4)


def test_several_training_seeds_are_one_agent(cli, sb3, tmp_path):
    command = "train --seed 3-4 --steps 256 --passes 2 --out runs"
    assert cli(command)[0] == cli(command)[0] == 0
    rows = json.loads(cli("evaluate --agent runs --seeds 0 --json --no-report")[1])
    alone = [evaluate(tmp_path / f"runs/seed-{one}", seeds=[0])["return"][0] for one in (3, 4)]
    assert [(row["agent"], row["run"], row["return"]) for row in rows] == [
        ("runs", 0, alone[0]),
        ("runs", 1, alone[1]),
    ]
    assert set(pd.read_csv(tmp_path / "runs/curve.csv")["run"]) == {0, 1}
    assert "already holds other files" in cli("train --seed 0-1 --out runs/seed-3")[2]
