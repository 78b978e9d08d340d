"""The scheduling benchmark."""

import json

import gymnasium as gym
import numpy as np
import pytest

from helpers import PRIORITY, WEIGHTS, small
from leo_nbiot_agents import AGENT_NAMES, Agent, FixedAction, Policy, make_agent
from leo_nbiot_agents.baselines.marginal_gain import MARGINAL_GAIN
from leo_nbiot_agents.policies.scorers import rule
from leo_nbiot_env import InputError, load_scenario
from leo_nbiot_env.scenario.presets import PRESETS
from leo_nbiot_experiments import evaluate
from leo_nbiot_experiments.leaderboard import constants, ladder, leaderboard, references, tasks


@pytest.mark.filterwarnings("ignore")
def test_the_stored_board_is_complete_and_current():
    stored = references.stored()
    for name, task in tasks.TASKS.items():
        rows = stored[stored["task"] == name]
        further = ladder.further_rows() if name == ladder.TASK else ()
        assert set(rows["agent"]) == {*references.built_in(task), "best-constant", *further}
        assert all(seeds.tolist() == list(task.seeds) for _, seeds in rows.groupby("agent")["seed"])
        assert not (rows["bound_kbps"] < rows["throughput_kbps"]).any()
    for name in ("small", "missions-v2", "alarms"):
        names, objective = references.built_in(tasks.TASKS[name]), tasks.TASKS[name].objective
        if name == "alarms":  # its search takes as long as all the other runs
            names.remove("best-weights")
        runs = evaluate(names, name, seeds=[12], objective=objective, workers=1)
        fresh = runs["return"].to_numpy()
        kept = stored.query(f"task == '{name}' and seed == 12").set_index("agent").loc[names]
        # Another machine may round a network's sums otherwise, and one grant changes the rest.
        assert fresh == pytest.approx(kept["return"], abs=0.25 if name == "small" else 1.5)
    assert {*names, "best-weights", "best-constant"} == set(AGENT_NAMES)


def test_the_stored_planner_is_on_no_mission_below_its_start_or_the_best_constant():
    rows = references.stored().query("task == @ladder.TASK")
    returns = rows.pivot(index="seed", columns="agent", values="return")
    others = returns[[ladder.SHIPPED, "best-constant"]].max(axis="columns")
    assert (returns["planner (no entry)"] >= others - 1e-4).all()


def test_one_command_puts_an_agent_on_the_board(cli, tmp_path):
    make_agent("marginal-gain").save(tmp_path / "<mine>.npz")
    code, out, _ = cli(
        "leaderboard --agent <mine>.npz --agent greedy --task small --json --workers 1 --out here"
    )
    rows = {row["agent"]: row for row in json.loads(out)}
    assert code == 0
    assert rows["<mine>.npz"]["gain"] == pytest.approx(rows["marginal-gain"]["gain"], abs=0.05)
    assert rows["greedy (yours)"]["return"] == pytest.approx(rows["greedy"]["return"])
    assert 0 < rows["<mine>.npz"]["gap_share"] < rows["fair-rate"]["gap_share"]
    assert "&lt;mine&gt;" in (tmp_path / "here/report.html").read_text()
    assert "Did you mean 'small'" in cli("leaderboard --task smal")[2]


@pytest.mark.filterwarnings("ignore")
def test_an_agent_that_would_meet_another_world_is_refused():
    gym.register("Brief-v0", gym.spec(WEIGHTS).entry_point, max_episode_steps=3)
    with pytest.raises(InputError, match="controls random access"):
        leaderboard(FixedAction("gate", "LeoNbIot/Access-v0", np.zeros(10)), "small")
    with pytest.raises(InputError, match="ends its episodes early"):
        leaderboard(Policy(lambda observation: np.zeros(3), "Brief-v0"), "small")


@pytest.mark.parametrize("name", tasks.TASKS)
def test_the_best_constant_is_its_stored_score_and_beats_the_rule_with_a_further_term(name):
    task, further = tasks.TASKS[name], rule("further", MARGINAL_GAIN | {"group_share": 0.15})
    constant, seeds = constants.as_agent(constants.stored_constants()[name]), task.seeds[:3]
    seeds = seeds[:1] if task.scenario.orbits or name == "paper-20" else seeds
    runs = evaluate([constant, further], seeds=seeds, **task.config._asdict())
    best, by_hand = runs["return"].to_numpy().reshape(2, -1)
    stored = references.stored().query(f"task == '{name}' and agent == 'best-constant'")
    assert best == pytest.approx(stored["return"][: len(seeds)], abs=0.25)
    assert best.mean() > by_hand.mean() or task.objective == "service"  # which has load control


def test_retuning_searches_both_kinds_of_linear_score(tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "_STEPS", dict.fromkeys(constants._STEPS, 1))
    found = constants.best_constant(tasks.TASKS["small"], tmp_path, 1)
    assert {path.name for path in tmp_path.iterdir()} == {"Scoring-v0", "Priority-v0"}
    assert (found["env_id"], len(found["values"])) == (PRIORITY, 20)


def test_the_board_leads_with_a_few_rows_and_what_their_return_cost(cli):
    table = leaderboard().set_index(["task", "agent"])
    never = table["never_served_share"]["small"]
    assert (never["learned-priority"], never["fair-rate"]) == pytest.approx(
        (0.075, 0.004), abs=2e-3
    )
    assert table["rival"].groupby("task").first().to_dict() == dict.fromkeys(
        tasks.TASKS, "best-constant"
    ) | {
        "alarms": "adaptive-barring",
        "missions-v2": "load-aware-v2",
    }
    assert table["ties_with"]["alarms"]["random"] == table["ties_with"]["alarms"]["fair-rate"]
    assert 0 < table["alarms_in_time_share"]["alarms"]["fair-rate"] < 1
    out = cli("leaderboard --task hotspots")[1]
    assert sum(name in out.split() for name in AGENT_NAMES) == 5
    assert "13 more entries" in out
    assert "round-robin" in cli("leaderboard --task hotspots --all")[1]
    assert cli("leaderboard")[1].count("The front of small") == 1


def test_each_task_is_a_frozen_scenario_that_has_a_name(monkeypatch):
    for name, task in tasks.TASKS.items():
        assert load_scenario(name) == task.scenario
    monkeypatch.setitem(PRESETS, "small", small(fleet__devices=5))
    assert tasks.TASKS["small"].scenario.fleet.devices == 6400
    with pytest.warns(UserWarning, match="preference 0.2,0.7,0.1"):
        evaluate("greedy", "small-users", seeds=[0], passes=1)


@pytest.mark.filterwarnings("ignore")
def test_a_result_above_the_bound_is_an_error():
    class Inflated(gym.Wrapper):
        """On one seed, and below what the carrier could send."""

        def step(self, action):
            if self.unwrapped.np_random_seed == 17:
                self.unwrapped.simulator.state.totals.level_sent_bits[:] += 2500
            return self.env.step(action)

    entry = make_agent("fair-rate")
    entry.wrap_env = Inflated
    with pytest.raises(InputError, match="seed 17 of small, above the upper bound"):
        leaderboard(entry, "small")


def test_thirty_grants_game_jains_index_and_the_board_shows_it():
    class Miser(Agent):
        """Grants a few blocks at the good, medium and bad level, in proportion to their sizes."""

        def reset(self, seed):
            self.wanted = [(7, 10)] * 11 + [(3, 6)] * 11 + [(0, 2)] * 8

        def act(self, seen):
            action = np.full(len(seen["mask"]), 3)
            low, high = self.wanted[-1] if self.wanted else (99, 99)
            fits = (seen["best_mcs"] >= low) & (seen["best_mcs"] <= high) & (seen["bits"] > 150)
            if (rows := np.flatnonzero(fits & (seen["bits"] < 200))).size:
                action[rows[0]], _ = 0, self.wanted.pop()
            return action

    table = leaderboard(Miser, "small-coverage").set_index("agent")
    assert table["return"]["Miser"] > table["return"][["greedy", "approximate", "exact"]].max()
    assert table["never_served_share"]["Miser"] > 0.99


def test_a_seed_on_which_most_devices_sleep_does_not_rule_the_battery_life():
    runs = references.stored().query("task == 'missions-v2' and agent == 'fair-rate'")
    shown = leaderboard(tasks="missions-v2").set_index("agent").loc["fair-rate"]
    assert runs["battery_years_median"].max() > 4
    assert shown["battery_years_median"] == np.median(runs["battery_years_median"]) < 2
