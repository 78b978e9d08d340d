"""The knapsack schedulers, against brute force and a MILP solver."""

import itertools
import json

import numpy as np
import pytest

import reference
from helpers import assert_feasible, outside_file, python
from leo_nbiot_env import InputError
from leo_nbiot_env.schedulers import approximate, exact, greedy, paper_profits, schedule_phase
from leo_nbiot_env.schedulers.knapsack import greedy_literal
from leo_nbiot_experiments.bounds.knapsacks import LENGTHS, Instance
from leo_nbiot_experiments.speed.instances import HARD_FAMILIES, hard
from leo_nbiot_experiments.speed.peers import arc_flow_optimum, cp_sat_optimum

EACH = pytest.mark.parametrize("scheduler", [greedy, approximate, exact])


def worth(scheduler, profits, weights, capacity, subcarriers=12):
    schedule = scheduler(profits, weights, capacity, subcarriers)
    assert_feasible(schedule, weights, capacity, subcarriers)
    return np.asarray(profits, float)[schedule >= 0].sum()


def brute_force(profits, weights, capacity, subcarriers):
    schedules = np.array(list(itertools.product(range(-1, subcarriers), repeat=len(profits))))
    loads = np.array([(schedules == lane) @ weights for lane in range(subcarriers)])
    return ((schedules >= 0) @ profits)[(loads <= capacity).all(axis=0)].max()


def random_profits(rng, weights):
    noise = rng.random(len(weights))
    kinds = (
        noise,
        np.floor(3 * noise),
        weights * 0.1,
        weights + noise * 1e-6,
        noise - 0.3,
        noise**40,
    )
    return kinds[rng.integers(len(kinds))] * 10.0 ** rng.choice([0, 0, -200, 200])


@pytest.mark.parametrize("any_weights", [False, True])
def test_exact_agrees_with_brute_force(any_weights):
    rng = np.random.default_rng(1)
    for _ in range(400):
        count, subcarriers = rng.integers(1, 8), int(rng.integers(1, 4))
        weights = rng.integers(1, 90, count) if any_weights else rng.choice(LENGTHS, count)
        instance = (random_profits(rng, weights), weights, int(rng.integers(170)), subcarriers)
        assert worth(exact, *instance) == pytest.approx(brute_force(*instance), rel=1e-10, abs=0)


@pytest.mark.parametrize("family", HARD_FAMILIES)
def test_exact_agrees_with_the_milp_on_hard_instances(family):
    rng = np.random.default_rng(2)
    for capacity_rus in (3, 7, 11, 13, 17):
        instance = hard(family, capacity_rus, rng)
        assert worth(exact, *instance) == pytest.approx(arc_flow_optimum(instance), rel=1e-7)


def test_exact_is_feasible_and_unbeaten_at_every_capacity():
    rng = np.random.default_rng(3)
    for capacity_rus in range(1, 451):
        instance = hard(HARD_FAMILIES[capacity_rus % len(HARD_FAMILIES)], capacity_rus, rng)
        best = worth(exact, *instance)
        assert best * (1 + 1e-10) >= max(worth(greedy, *instance), worth(approximate, *instance))
        assert np.array_equal(exact(*instance), exact(*instance))


def test_exact_reaches_every_proved_optimum():
    for line in outside_file("knapsack/mkp.jsonl").read_text().splitlines():
        case = json.loads(line)
        found = worth(exact, *(case[k] for k in ("profits", "weights", "capacity", "subcarriers")))
        assert found == pytest.approx(case["optimum"], abs=1e-6)


def test_the_peers_agree_with_brute_force():
    instance = Instance(np.array([5, 4, 3.5, 3, 1]), np.array([40, 32, 24, 24, 8]), 50, 2)
    assert arc_flow_optimum(instance) == cp_sat_optimum(instance, 60) == brute_force(*instance)


@pytest.mark.parametrize(
    ("compiled", "plain"), [(greedy, reference.greedy), (approximate, reference.approximate)]
)
def test_heuristics_match_the_reference(compiled, plain):
    rng = np.random.default_rng(4)
    for _ in range(400):
        count = int(10 ** rng.uniform(0, 3.5))
        weights = rng.choice(LENGTHS, count) if rng.random() < 0.8 else rng.integers(1, 500, count)
        sizes = int(10 ** rng.uniform(0.5, 3.6)), int(rng.integers(1, 14))
        instance = (random_profits(rng, weights), weights, *sizes)
        assert np.array_equal(compiled(*instance), plain(*instance))


def test_greedy_leaves_a_subcarrier_at_the_critical_item():
    assert greedy([40, 30, 4, 1], [32, 32, 8, 32], 48, 2).tolist() == [0, 1, 1, -1]


def test_only_literal_greedy_is_blocked_by_a_device_that_is_too_long():
    assert greedy([9, 80, 1], [8, 80, 8], 16, 2).tolist() == [0, -1, 0]
    assert greedy_literal([9, 80, 1], [8, 80, 8], 16, 2).tolist() == [0, -1, -1]


@EACH
@pytest.mark.parametrize(
    ("profits", "weights", "capacity", "granted"),
    [
        ([], [], 80, 0),
        ([1, 2, 3], [8, 80, 24], 10**9, 3),
        ([1, 2], [16, 80], 8, 0),
        ([1, 2], [8, 8], 0, 0),
        ([0] * 30, [8] * 30, 16, 24),
        ([1] * 30, [8] * 30, 23, 24),
        ([-1, 1], [8, 8], 8, 1),
    ],
)
def test_edge_cases(scheduler, profits, weights, capacity, granted):
    schedule = scheduler(profits, weights, capacity)
    assert_feasible(schedule, weights, capacity)
    assert (schedule >= 0).sum() == granted


@EACH
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([np.nan], [8], 8), "profits must be finite"),
        (([1, 2], [8], 8), "2 profits but 1 weights"),
        (([1], [0], 8), "weights must be whole numbers"),
        (([1], [8.5], 8), "weights must be whole numbers"),
        (([[1]], [8], 8), "flat list"),
        ((["a"], [8], 8), "must be numbers"),
        (([1], [8], -8), "capacity"),
        (([1], [8], 8, 0), "subcarriers"),
    ],
)
def test_bad_input_names_its_cause(scheduler, arguments, message):
    with pytest.raises(InputError, match=message):
        scheduler(*arguments)


def test_exact_refuses_what_it_is_not_built_for():
    with pytest.raises(InputError, match="64 different weights"):
        exact(np.ones(100), np.arange(1, 101), 200)


def test_time_shares_are_the_max_min_optimum():
    rng = np.random.default_rng(5)
    for _ in range(100):
        claims, units, shares = rng.integers(1, 9, 3).astype(float), int(rng.integers(3, 20)), []

        def noting(profits, weights, capacity, subcarriers, shares=shares):
            shares.append(capacity // 8)
            return [-1]

        schedule_phase(claims, [8] * 3, [0, 2, 3], 8 * units + 5, scheduler=noting)
        splits = [(a, b, units - a - b) for a in range(units + 1) for b in range(units + 1 - a)]
        assert sum(shares) == units
        assert min(shares / claims) == (splits / claims).min(axis=1).max()


def test_the_profit_is_equation_35():
    profits = paper_profits([400, 800], [10, 0], [0.25, 1], (0.2, 0.7, 0.1))
    assert profits == pytest.approx([0.2 / 2 + 0.7 + 0.1 * 0.75, 0.2 + 0.7 / 11])


def test_exact_takes_items_of_any_size_that_all_fit():
    assert (exact([5, 6, 7], [40_001, 50_003, 60_007], 1_000_000, 2) >= 0).all()


HARD_INSTANCE = """
import os, signal, threading, numpy as np
from leo_nbiot_env.schedulers import exact
signal.signal(signal.SIGINT, signal.default_int_handler)
exact([1, 2, 3], [2, 3, 3], 3, 2)
rng = np.random.default_rng(1)
weights = rng.integers(10, 900, 60)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    exact(rng.integers(1, 900, 60), weights, int(weights.sum()) // 8, 4)
except KeyboardInterrupt:
    print("interrupted", exact([1, 2, 3], [2, 3, 3], 3, 2).min())
"""


def test_ctrl_c_ends_a_long_run_of_exact():
    assert python("-c", HARD_INSTANCE, timeout=300).stdout == "interrupted -1\n"
