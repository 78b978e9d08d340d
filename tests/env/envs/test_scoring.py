"""Candidates' features, and the envs and agents that rank by them."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import reference
from helpers import CONTROL, PRIORITY, SCORING, changed, final_kpis, play, small, started
from leo_nbiot_agents import Policy, make_agent
from leo_nbiot_agents.policies.scorers import ScorerAgent, table_of
from leo_nbiot_env import InputError
from leo_nbiot_env.envs.actions.weights import FAIR_RATE
from leo_nbiot_env.schedulers import schedule_phase, scorer
from leo_nbiot_env.standard import BLOCK_BITS, RU_COUNTS
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES
from leo_nbiot_experiments import evaluate, paired_differences, sweep
from leo_nbiot_experiments.evaluation.results import SCORES

NOTHING = np.zeros(len(CANDIDATE_FEATURES))
ORBITS = changed("constellation", fleet__devices=40_000, orbits__hours=2)


def soften(value):
    return value / (1 + np.abs(value))


def after(steps, env_id=SCORING, **arguments):
    env = started(env_id, **arguments)
    for _ in range(steps):
        observation = env.step(np.zeros(env.action_space.shape))[0]
    return env, observation


@pytest.mark.parametrize("scheduler", ["greedy", "approximate", "exact"])
@pytest.mark.parametrize("scenario", ["small", small(access={"opportunities": 2}), ORBITS])
def test_the_zero_action_is_fair_rate(scenario, scheduler):
    ours, theirs = (
        started(one, scenario=scenario, scheduler=scheduler) for one in (SCORING, CONTROL)
    )
    assert final_kpis(ours, NOTHING) == final_kpis(theirs, FAIR_RATE.action())


def test_features_are_what_their_names_say():
    env, _ = after(100)
    rows, features = env.candidates(), env.feature_table()
    bits, length, gap = rows["bits"], rows["subframes"], rows["best_mcs"] - rows["mcs"]
    demand = rows["sent_bits"] + rows["buffer_bits"]
    block = BLOCK_BITS[rows["mcs"], np.searchsorted(RU_COUNTS, length // 8)]
    for name, expected in {
        "rate": (bits / length - 10) / (bits / length + 10),
        "length": (length - 40) / (length + 40),
        "block_fill": bits / block,
        "buffer_share": bits / rows["buffer_bits"],
        "mcs": rows["mcs"] / 10,
        "below_best": gap.clip(max=1),
        "mcs_to_come": soften(gap / 2) * (features["ahead"] > 0),
        "mcs_gone": soften(gap / 2) * (features["ahead"] <= 0),
        "time_left": rows["time_left"],
        "satisfaction": rows["sent_bits"] / demand,
        "satisfaction_step": bits / demand,
    }.items():
        assert features[name] == pytest.approx(expected, abs=1e-6), name
    shares = features["group_share"] * 640
    assert sum(dict(zip(rows["group"], shares, strict=True)).values()) == pytest.approx(640)
    fitting = np.rint(shares) // length * length / np.maximum(shares, 1)
    assert features["group_fit"] == pytest.approx(fitting, abs=1e-5)


@pytest.mark.parametrize("kpi", range(3))
def test_the_gain_is_close_to_what_a_grant_adds_to_the_return(kpi):
    """By trying each grant on the true accounts, which the base station only estimates."""
    env, _ = after(300, preference=np.eye(3)[kpi])
    rows, table, gain = env.candidates(), env.device_table(), env.feature_table()["gain"]

    def value(device, bits):
        sent = table["sent_bits"] + bits * (np.arange(6400) == device)
        kpis = reference.kpis(table["generated_bits"], sent, table["coverage_level"], 320 * 640)
        return list(kpis)[kpi] / (30, 1, 1)[kpi]

    added = np.array([value(*grant) for grant in zip(rows["device"], rows["bits"], strict=True)])
    true = (added - value(0, 0)) * 320 * 640 * 3 / rows["subframes"]
    estimate = gain / (1 - np.abs(gain))
    assert np.corrcoef(true, estimate)[0, 1] > 0.97
    assert np.polyfit(true, estimate, 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("scenario", ["hotspots", changed("paper", passes=1), ORBITS])
def test_features_keep_their_range_everywhere(scenario):
    env = started(SCORING, scenario=scenario, preference=(0, 1, 0))
    for _ in play(env):
        assert np.abs(list(env.feature_table().values())).max(initial=0) <= 1


@pytest.mark.parametrize("env_id", [SCORING, PRIORITY])
def test_what_the_base_station_cannot_know_yet_changes_no_observation(env_id):
    """The second run has more packets: later ones, and earlier ones that no beam has met. Those
    beside the beam are already booked in the simulator, and count in its KPIs."""

    def known(devices, duration_s, rng):
        return np.arange(6400), rng.uniform(0, 6000, 6400), rng.integers(20, 200, 6400)

    def more(devices, duration_s, rng):
        ahead_km = devices["along_km"] - 19 * env.simulator.state.strip.step_km + 50
        unmet = np.flatnonzero((ahead_km > 0) & (np.hypot(ahead_km, devices["across_km"]) > 50.1))
        device = np.concatenate([unmet, np.arange(6400)])
        time_s = np.concatenate([np.full(len(unmet), 100.0), np.full(6400, duration_s - 1)])
        extra = device, time_s, np.full(len(device), 999)
        return [np.concatenate(pair) for pair in zip(known(devices, 0, rng), extra, strict=True)]

    env = started(env_id, traffic=known)
    twin = started(env_id, traffic=more)
    for _ in range(19):
        action = env.action_space.sample()
        first, second = env.step(action), twin.step(action)
        assert data_equivalence(first[0], second[0], exact=True)
        assert data_equivalence(env.feature_table(), twin.feature_table(), exact=True)
    assert first[4]["coverage_fairness"] != second[4]["coverage_fairness"]
    assert not data_equivalence(env.step(action)[0], twin.step(action)[0], exact=True)


def granted(env, profits):
    rows = env.candidates()
    schedule = schedule_phase(profits, rows["subframes"], rows["group"], 640, 3, marginal=True)
    return rows["device"][schedule >= 0].tolist()


def test_coefficients_multiply_fair_rates_profit():
    env, _ = after(50)
    for _ in range(20):
        action, rows = env.action_space.sample() / 4, env.candidates()
        demand = rows["sent_bits"].astype(float) + rows["buffer_bits"]
        profits = rows["bits"] * (rows["sent_bits"] / demand + 0.02) ** -1.5 * demand**-0.525
        profits *= 2.0 ** (-8 * (rows["best_mcs"] - rows["mcs"]))
        expected = granted(env, profits * 2 ** (8 * action @ list(env.feature_table().values())))
        env.step(action)
        assert env.grants()["device"].tolist() == expected


def test_scores_are_profits_per_subframe():
    env, _ = after(50, PRIORITY)
    for _ in range(20):
        action, rows = env.action_space.sample(), env.candidates()
        expected = granted(env, (1 + action[: len(rows["bits"])].astype(float)) * rows["subframes"])
        env.step(action)
        assert env.grants()["device"].tolist() == expected


def test_a_shortlist_holds_the_best_and_the_rest_still_fill_the_phase():
    env, observation = after(60, PRIORITY, shortlist=5)
    ranks = env.feature_table()["fair_rate"]
    assert env.listed().tolist() == np.argsort(-ranks, kind="stable")[:5].tolist()
    assert observation["fair_rate"].tolist() == ranks[env.listed()].tolist()
    listed = env.candidates()["device"][env.listed()]
    env.step(np.full(5, -1))
    assert len(set(listed) & set(env.grants()["device"])) >= 4
    assert env.grants()["subframes"].sum() > 0.7 * 3 * 640
    env.reset(options={"scenario": "hotspots"})
    with pytest.raises(InputError, match="use a shortlist"):
        started(PRIORITY).reset(options={"scenario": "hotspots"})
    with pytest.raises(InputError, match="shortlist"):
        started(PRIORITY, shortlist=0)


@pytest.mark.parametrize("units", [0, 1, 7])
def test_the_compiled_scorer_is_its_equation(units):
    rng, (_, observation) = np.random.default_rng(units), after(20, PRIORITY)
    shapes = (20, 24), (units, 20), (units, 24), units
    net = scorer.Scorer(*(rng.normal(0, 0.3, shape) for shape in shapes))
    x, c = table_of(observation), np.append(1, observation["summary"])
    hidden = np.maximum(net.hidden @ x + (net.context @ c)[:, None], 0)
    expected = soften(net.direct @ c @ x + net.output @ hidden)
    assert scorer.score(net.packed(), x, c[1:]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["marginal-gain", "learned-priority"])
@pytest.mark.parametrize("scenario", [small(passes=3), ORBITS])
def test_a_scorer_within_the_step_gives_what_it_gives_from_outside(name, scenario):
    outside = Policy(make_agent(name).act, PRIORITY)
    runs = evaluate([name, outside], scenario, seeds=[3], preference=(2, 1, 1))
    assert runs[list(SCORES)].iloc[0].tolist() == runs[list(SCORES)].iloc[1].tolist()


@pytest.mark.filterwarnings("error")
def test_a_scorers_runs_are_reused_and_told_apart(tmp_path):
    rule = make_agent("marginal-gain")
    trained = {"shortlist": 128, "scenarios": [small().model_dump(mode="json")]}
    agents = [rule, ScorerAgent(rule.arrays, rule.about | trained), "learned-priority"]
    for _ in range(2):
        runs = sweep(tmp_path, small(passes=2), agents=agents, workers=1)
    assert runs["return"].nunique() == len(list(tmp_path.glob("runs/*.json"))) == 3


@pytest.mark.parametrize(("scenario", "floor"), [("small", 3), ("hotspots", 2.5)])
def test_the_shipped_scorer_keeps_its_lead(scenario, floor):
    runs = evaluate(
        ["fair-rate", "marginal-gain", "learned-priority"], scenario, seeds=range(40, 44), workers=1
    )
    assert paired_differences(runs, "fair-rate")["return"].iloc[-1] > floor
    lead = paired_differences(runs, "marginal-gain").iloc[-1]
    assert lead["return"] > lead["return_ci95"]


def test_a_scorer_of_the_wrong_shape_is_refused():
    rule = make_agent("marginal-gain")
    with pytest.raises(InputError, match="shapes"):
        ScorerAgent({**rule.arrays, "direct": np.zeros((19, 24))}, rule.about)
