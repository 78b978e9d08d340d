"""One set of tests over the whole registry."""

import copy
import gc
import pickle
import random
import sys
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from helpers import ALLOCATION, MISSION_V2, WEIGHTS, play, small, started
from leo_nbiot_env import ENV_IDS, InputError
from leo_nbiot_env.envs import weights_action
from leo_nbiot_env.state.kpis import KPI_KEYS

clear_caches = getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache
each_id = pytest.mark.parametrize("env_id", ENV_IDS)


def steps(env, count=25):
    env.action_space.seed(1)
    return [env.step(env.action_space.sample()) for _ in range(count)]


def same(first, second):
    return data_equivalence(first, second, exact=True)


@each_id
def test_gymnasiums_checker_has_nothing_to_say(env_id):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(gym.spec(env_id), passes=1).unwrapped)  # by name, a -v0 is 'out of date'
    messages = [str(warning.message) for warning in caught]
    assert [text for text in messages if not ("/MO" in env_id and "reward returned" in text)] == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", [name for name in ENV_IDS if "/MO" not in name])
def test_sb3s_checker_has_nothing_to_say(env_id):
    from stable_baselines3.common.env_checker import check_env as check

    assert check(gym.make(gym.spec(env_id), passes=1)) is None


@each_id
def test_seeding_carries_on_and_leaves_global_state_alone(env_id):
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    first, second = started(env_id, 7), started(env_id, 7)
    seeded = steps(first)
    assert same(first.reset(), second.reset())
    assert same(following := steps(first), steps(second))
    assert not same(seeded, following)
    first.reset(seed=7)
    assert same(steps(first), seeded)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002


@each_id
def test_what_was_returned_never_changes(env_id):
    env = started(env_id)
    returned = [env.reset(), *steps(env, 10)]
    kept = copy.deepcopy(returned)
    steps(env)
    env.reset()
    assert same(returned, kept)
    assert all(type(result[-1][key]) is float for result in returned for key in KPI_KEYS)


@each_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, 5))])
def test_a_copy_in_mid_pass_continues_identically(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=2)
    steps(env, 17)
    twin = clone(env)
    assert same(steps(env, 50), steps(twin, 50))
    assert same(env.reset(), twin.reset())


@each_id
def test_a_limit_truncates_and_the_end_terminates(env_id):
    limited, whole = (
        gym.make(env_id, max_episode_steps=5),
        started(env_id, scenario=small(passes=1)),
    )
    limited.reset()
    last = 2 if env_id == MISSION_V2 else 39  # 80 s touch three periods
    assert [step[2:4] for step in steps(limited, 5)] == [(False, False)] * 4 + [(False, True)]
    assert [step[2:4] for step in play(whole)] == [(False, False)] * last + [
        (env_id != MISSION_V2, env_id == MISSION_V2)
    ]
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        whole.step(whole.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match="no episode has started"):
        gym.make(env_id).unwrapped.step(whole.action_space.sample())


@each_id
@pytest.mark.parametrize(
    "scenario",
    [
        small(passes=2, fleet__devices=1),
        small(passes=1, fleet__devices=3, traffic__head_start_s=0),
        small(
            passes=1,
            fleet__devices=30,
            traffic={
                "periods_s": [1],
                "period_shares": [1],
                "head_start_s": 1e5,
                "min_bytes": 60_000,
                "max_bytes": 65_000,
            },
        ),
    ],
    ids=["one device", "empty beam", "huge backlog"],
)
def test_observations_stay_in_their_space(env_id, scenario):
    env = started(env_id, scenario=scenario)
    for action in (None, getattr(env.action_space, "high", None)):
        assert env.reset()[0] in env.observation_space
        for observation, reward, _, _, info in play(env, action):
            assert observation in env.observation_space
            assert np.isfinite([*np.atleast_1d(reward), *info.values()]).all()
            assert "/MO" not in env_id or reward in env.reward_space


@each_id
def test_memory_is_flat_over_hundreds_of_resets(env_id):
    env = (
        started(env_id, scenario=small(fleet__devices=200, passes=1), scheduler="exact")
        if env_id != ALLOCATION
        else started(env_id, scenario=small(fleet__devices=200, passes=1))
    )
    action, used = env.action_space.sample(), []
    tracemalloc.start()  # sees compiled code's allocations too
    for _ in range(4):  # the interpreter's own caches fill during the first rounds
        for _ in range(100):
            env.reset()
            env.step(action)
            env.step(action)
        clear_caches()  # which keep thousands of attributes' names
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert np.diff(used).min() < 4 * 100  # a leak would show in all, a table's resizing in one


@each_id
def test_a_refused_action_changes_nothing(env_id):
    env, twin = started(env_id), started(env_id)
    steps(env, 12), steps(twin, 12)
    shape = env.action_space.shape
    bad = {"finite": np.full(shape, np.nan), "shape": np.zeros((2, *shape)), "numbers": "north"}
    for message, action in bad.items():
        with pytest.raises(InputError, match=message):
            env.step(action)
    assert same(steps(env), steps(twin))


@pytest.mark.parametrize("env_id", [name for name in ENV_IDS if "/MO" not in name])
def test_frames_show_the_simulation(env_id):
    env = started(env_id, scenario="small", render_mode="rgb_array")
    first = env.render()
    steps(env, 15)
    assert first.shape == (600, 960, 3)
    assert (first != env.render()).mean() > 0.05
    assert np.array_equal(copy.deepcopy(env).render(), env.render())


@pytest.mark.parametrize("env_id", [name for name in ENV_IDS if "/MO" in name])
def test_vector_rewards_sum_to_the_kpis(env_id):
    played = list(play(started(env_id)))
    kpis = np.array([played[-1][4][key] for key in KPI_KEYS])
    assert sum(step[1] for step in played) == pytest.approx(100 * kpis / [30, 1, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("action", "weights"),
    [
        ([1, -1, -1], [1, 0, 0]),
        ([-1, 0, 0], [0, 0.5, 0.5]),
        ([-1, -1, -1], [1 / 3] * 3),
        ([9, 1, -9], [0.5, 0.5, 0]),
    ],
)
def test_actions_reach_the_whole_simplex(action, weights):
    env = started()
    env.step(action)
    assert env.simulator.state.pricing.tolist()[:3] == pytest.approx(weights, abs=1e-6)


def test_an_infeasible_allocation_is_repaired_in_table_order():
    env = started(ALLOCATION)
    table = steps(env, 15)[-1][0]
    count, kept, used = table["mask"].sum(), [], 0
    for row in range(count):
        if used + table["subframes"][row] <= 640:
            kept.append(table["device"][row])
            used += table["subframes"][row]
    assert env.step(np.zeros(env.action_space.shape, int))[4]["repaired"] == count - len(kept) > 0
    assert env.grants()["device"].tolist() == kept


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda n: np.zeros(n), "infeasible"),
        (lambda n: np.full(n, 3), "from -1 to 2"),
        (lambda n: [-1] * (n + 1), "devices"),
        (lambda n: None, "flat list"),
    ],
)
def test_a_users_bad_schedule_is_refused_and_changes_nothing(result, message):
    env, twin = started(), started()
    steps(env, 12), steps(twin, 12)
    env.scheduler = lambda profits, *_: result(len(profits))
    with pytest.raises(InputError, match=message):
        env.step(weights_action((1, 1, 1)))
    env.scheduler = "approximate"
    assert same(steps(env), steps(twin))


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (WEIGHTS, {"scenario": "papr"}, "Did you mean 'paper'"),
        (WEIGHTS, {"scheduler": "exakt"}, "Did you mean 'exact'"),
        (WEIGHTS, {"pases": 3}, "Did you mean 'passes'"),
        (WEIGHTS, {"passes": 0}, "passes"),
        (WEIGHTS, {"preference": (0, 0, 0)}, "all be zero"),
        (WEIGHTS, {"hours": 3}, "need orbits"),
        (ALLOCATION, {"scheduler": "exact"}, "takes no scheduler"),
    ],
)
def test_bad_arguments_name_their_cause(env_id, arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id, **arguments)
