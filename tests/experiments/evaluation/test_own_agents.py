"""A user's own agents and ids get the numbers that the user's own loop gives."""

import json
from concurrent.futures import Future
from unittest.mock import Mock

import gymnasium as gym
import numpy as np
import pytest

import users_code
from helpers import CONTROL, ROOT, WEIGHTS, small
from leo_nbiot_agents import FixedAction, KnapsackAgent, Policy, ProfitAgent, make_agent
from leo_nbiot_agents.jobs import pool
from leo_nbiot_env import InputError
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments import evaluate, sweep
from leo_nbiot_experiments.evaluation import comparison
from users_code import Wobble, own_return

SCORES = [*KPI_KEYS, "return"]
pytestmark = pytest.mark.filterwarnings("ignore:.*was trained")


def agents_of(rng):
    matrix = rng.normal(0, 1, (23, 8))
    return [
        make_agent("exact"),
        make_agent("round-robin"),
        make_agent("learned-control"),
        make_agent(ROOT / "tests/stored/version-1/policy.npz"),
        make_agent(ROOT / "tests/stored/version-2/policy.npz"),
        users_code.Fullest(),
        Wobble(),
        Wobble("Mine/Mirrored-v0"),
        Policy(lambda seen: np.tanh(seen @ matrix), "users_code:Mine/Mirrored-v0"),
        Policy(lambda seen: np.tanh(seen @ matrix), "Mine/Held-v0"),
        Policy(lambda seen: 2 + np.tanh(seen @ matrix)[:3], "Mine/Rescaled-v0"),
    ]


@pytest.mark.filterwarnings("ignore:every agent meets", "ignore:.*runs afresh")
@pytest.mark.parametrize(("case", "workers"), [(0, 1), (1, 2)])
def test_a_plain_loop_evaluate_and_sweep_give_the_same_numbers(case, workers, tmp_path):
    rng = np.random.default_rng(case)
    scenario = small(fleet__devices=int(rng.integers(500, 9000)))
    preference, seeds = rng.dirichlet([1, 1, 1]), rng.choice(1000, 2, replace=False).tolist()
    agents, expected = agents_of(rng), []
    for agent in agents:
        packs = {"scheduler": agent.scheduler} if hasattr(agent, "about") else {}
        for seed in seeds:
            env = gym.make(
                agent.env_id, scenario=scenario, passes=2, preference=preference, **packs
            )
            agent.reset(seed)
            total, info = own_return(env, agent.act, seed)
            expected.append([*(info[key] for key in KPI_KEYS), total])
    direct = evaluate(agents, scenario, seeds=seeds, preference=preference, passes=2)
    assert direct[SCORES].to_numpy() == pytest.approx(np.array(expected), rel=1e-12)
    settings = {"agents": agents, "preferences": [preference], "passes": 2, "workers": workers}
    sweep(tmp_path, scenario, seeds=seeds[:1], **settings)
    for _ in ("half resumed", "wholly resumed"):
        table = sweep(tmp_path, scenario, seeds=seeds, **settings)
        assert table[["agent", *SCORES]].equals(direct[["agent", *SCORES]])
    keys = {path.stem for path in tmp_path.glob("runs/*")}
    assert len(keys) == len(direct) + 6 * 3  # six hold code with no identity, and so run afresh


def test_what_an_id_registers_is_the_default_for_everyone():
    mine = Policy(lambda seen: np.float32([4, 0, 2]), "Mine/Rescaled-v0")
    results = evaluate([mine, "approximate"], weights=(2, 0, 1), seeds=[3])
    assert results["scenario"].tolist() == ["hotspots"] * 2
    assert results["prefer_throughput"].tolist() == [0.5] * 2
    expected = own_return(gym.make(mine.env_id), mine.act, 3)[0]
    assert results["return"].tolist() == pytest.approx([expected] * 2)
    assert evaluate(Wobble("Mine/Held-v0"), seeds=[0])["scheduler"][0] == "greedy"


def test_a_changed_reward_stands_beside_the_tasks_return():
    with pytest.warns(UserWarning, match="changes the reward"):
        mine, plain = evaluate([Wobble("Mine/Tenth-v0"), Wobble()], seeds=[0]).itertuples()
    assert mine.throughput_kbps == plain.throughput_kbps
    assert 10 * mine.wrapped_return == pytest.approx(evaluate(Wobble(), seeds=[0])["return"][0])


def test_a_truncated_episode_is_named():
    agent = FixedAction("short", "Mine/Short-v0", np.zeros(8))
    with pytest.warns(UserWarning, match="ends its episodes early"):
        row = evaluate(agent, seeds=[0]).iloc[0]
    assert row["steps"] == 30
    assert row["return"] == pytest.approx(own_return(gym.make(agent.env_id), agent.act, 0)[0])


@pytest.mark.parametrize(
    ("env_id", "cause"),
    [
        ("Mine/Unseeded-v0", "changes its seed at reset"),
        ("Mine/Fixed-v0", "cannot be given another scenario"),
        ("Mine/Deaf-v0", "ignores the scenario"),
        ("Pendulum-v1", "not built on a LeoNbIot env"),
        ("Mine/Absent-v0", "unknown env id .* --import"),
    ],
)
def test_an_id_that_cannot_meet_the_world_is_refused(env_id, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(Wobble(env_id), "small", seeds=[0])


def test_an_id_that_takes_no_arguments_plays_its_own_world():
    assert evaluate(Wobble("Mine/Fixed-v0"), seeds=[0])["scenario"][0] == "hotspots"


def test_negative_profits_are_named(tmp_path):
    class Gloomy(ProfitAgent):
        def profits(self, candidates):
            return -1.0 - candidates["subframes"]

    with pytest.warns(UserWarning, match="profits of Gloomy are negative"):
        assert evaluate(Gloomy, passes=1, seeds=[0])["throughput_kbps"][0] == 0
    for _ in ("fresh", "resumed"):
        with pytest.warns(UserWarning, match="profits of Gloomy are negative"):
            sweep(tmp_path, agents=[Gloomy], passes=1, workers=1)


def test_settings_reach_an_agent_object_or_are_named_as_unused():
    agent = make_agent("learned-control")
    by_object, by_name = (
        evaluate(one, scheduler="greedy", passes=1, seeds=[0]) for one in (agent, agent.name)
    )
    assert by_object.equals(by_name)
    assert agent.scheduler == "approximate"
    with pytest.warns(UserWarning, match="none uses the weights"):
        evaluate("fair-rate", weights=(1, 0, 0), passes=1, seeds=[0])
    with pytest.warns(UserWarning, match="none uses the scheduler"):
        evaluate("greedy", scheduler="exact", passes=1, seeds=[0])


def test_an_altered_baseline_is_played_as_it_is():
    altered = KnapsackAgent()
    altered.marginal = True
    first, second = evaluate([altered, "approximate"], passes=1, seeds=[0])["return"]
    assert first != second


def test_an_agents_own_weights_are_not_the_papers():
    agent = Wobble()
    agent.weights = np.ones(3)
    assert evaluate(agent, passes=1, seeds=[0])["alpha"][0] != pytest.approx(1 / 3, abs=1e-4)


def test_a_bare_policy_function_is_not_taken_for_a_scheduler():
    with pytest.raises(InputError, match="Policy"):
        evaluate(lambda observation: np.zeros(3))


def test_helpers_change_no_result_and_take_no_users_agent(monkeypatch):
    seen = []
    watcher = Policy(lambda observation: seen.append(1) or np.zeros(3), WEIGHTS)
    agents = ["exact", watcher, "random", "learned-control"]
    alone = evaluate(agents, passes=2, seeds=range(3), workers=1)
    monkeypatch.setattr(pool, "WORTH_HELPERS_S", 0)
    monkeypatch.setattr(Future, "cancel", lambda _: False)  # so this process takes no job back
    here = Mock(wraps=comparison.Tracker.__call__)
    monkeypatch.setattr(comparison.Tracker, "__call__", lambda *arguments: here(*arguments))
    assert evaluate(agents, passes=2, seeds=range(3), workers=2).equals(alone)
    assert len(seen) == 2 * 3 * 80
    assert sum(call.args[1] < 1 for call in here.call_args_list) == 3  # only the watcher's ran here


def test_the_command_imports_a_users_ids(cli):
    command = "evaluate --agent users_code:Wobble --seeds 0 --json --no-report --import"
    assert "cannot import 'absent'" in cli(command, "absent")[2]
    code, out, _ = cli(command, "users_code")
    assert (code, json.loads(out)[0]["return"]) == (
        0,
        evaluate(Wobble(CONTROL), seeds=[0])["return"][0],
    )
