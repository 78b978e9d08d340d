"""The native vector env, and ours in other libraries' vector envs."""

import multiprocessing
import pickle
from functools import partial
from itertools import cycle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from helpers import ALLOCATION, CONTROL, PRIORITY, WEIGHTS, changed, final_kpis, started
from leo_nbiot_env import ENV_IDS, InputError
from leo_nbiot_env.state.kpis import KPI_KEYS

START_METHODS = ["spawn", "forkserver"]
# A new interpreter takes seconds, so each id meets one of those, and all the modes in a fork.
IN_CHILDREN = [(env_id, "fork", mode) for env_id in ENV_IDS for mode in AutoresetMode]
IN_CHILDREN += zip(ENV_IDS, cycle(START_METHODS), cycle(AutoresetMode))
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def rollout(envs, count=90, seed=5):
    """Steps across two episode ends, with resets by hand where the env does none."""
    envs.action_space.seed(0)
    results = [envs.reset(seed=seed)]
    for _ in range(count):
        results.append(envs.step(envs.action_space.sample()))
        over = results[-1][2] | results[-1][3]
        if envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED and over.any():
            results.append(envs.reset(options={"reset_mask": over}))
    return results


def maker(env_id, **arguments):
    return partial(gym.make, f"leo_nbiot_env:{env_id}", passes=1, **arguments)


def sync(env_id, copies, max_episode_steps=None, scenario=None, **arguments):
    """Gymnasium's own vector env, with room for a vector reward."""
    envs = gym.vector.SyncVectorEnv(
        [maker(env_id, max_episode_steps=max_episode_steps, scenario=scenario)] * copies,
        **arguments,
    )
    if "/MO" in env_id:
        envs._rewards = np.zeros((copies, 3), np.float32)
    return envs


@pytest.mark.parametrize("env_id", [name for name in ENV_IDS if name not in (ALLOCATION, PRIORITY)])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("threads", "limit"), [(1, None), (3, 33)])
def test_the_native_env_equals_separate_envs(env_id, mode, threads, limit):
    shared = {"autoreset_mode": mode, "max_episode_steps": limit}
    if env_id.endswith(("-v1", "-v2")):  # their own tests cover the drawn missions
        shared["scenario"] = changed("iot-ntn", fleet__devices=2000, orbits__hours=0.5)
    native = gym.make_vec(env_id, 5, passes=1, threads=threads, **shared)
    assert type(native).__module__ == "leo_nbiot_env.envs.vector"
    assert data_equivalence(rollout(native), rollout(sync(env_id, 5, **shared)), exact=True)


def test_a_bad_action_moves_no_copy():
    envs, twin = (gym.make_vec(WEIGHTS, 3) for _ in range(2))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((3, 3)))
    rollout(envs, 9), rollout(twin, 9)
    with pytest.raises(InputError, match="copy 2"):
        envs.step([[0, 0, 0], [0, 0, 0], [0, np.nan, 0]])
    assert data_equivalence(envs.step(np.ones((3, 3))), twin.step(np.ones((3, 3))), exact=True)


def _send_rollout(envs, pipe):
    pipe.send(rollout(envs, 20))


@pytest.mark.parametrize("method", ["fork", *START_METHODS])
def test_a_used_native_env_works_in_a_child_beside_torch(method):
    import torch

    torch.ones(300, 300).mm(torch.ones(300, 300))
    envs, context = (
        gym.make_vec(CONTROL, 4, threads=2, scheduler="exact"),
        multiprocessing.get_context(method),
    )
    expected, (ours, theirs) = rollout(envs, 20), context.Pipe()
    child = context.Process(target=_send_rollout, args=(envs, theirs), daemon=True)
    child.start()
    assert ours.poll(300)
    assert data_equivalence(ours.recv(), expected, exact=True)
    assert data_equivalence(rollout(pickle.loads(pickle.dumps(envs)), 20), expected, exact=True)


def expected_finish(env_id):
    env = started(env_id, 5, passes=1)
    action = np.zeros(env.action_space.shape, env.action_space.dtype)
    return action[None], final_kpis(env, action), env.episode_steps


@pytest.fixture(scope="module", autouse=True)
def _quick_forkserver():
    multiprocessing.set_forkserver_preload(["stable_baselines3", "leo_nbiot_env.envs"])


@pytest.mark.parametrize(("env_id", "method", "mode"), IN_CHILDREN)
def test_final_kpis_arrive_through_async_vector_env(env_id, method, mode):
    action, expected, steps = expected_finish(env_id)
    envs = gym.vector.AsyncVectorEnv([maker(env_id)], context=method, autoreset_mode=mode)
    envs.reset(seed=5)
    for _ in range(steps):
        _, _, terminated, truncated, info = envs.step(action)
    envs.close()
    final = info["final_info"] if mode == AutoresetMode.SAME_STEP else info
    assert (terminated | truncated).all()
    assert [final[key][0] for key in KPI_KEYS] == expected
    assert all(final[key].dtype == float for key in KPI_KEYS)


@pytest.mark.parametrize(
    ("env_id", "method"),
    [*((env_id, "fork") for env_id in ENV_IDS), (WEIGHTS, "spawn"), (ALLOCATION, "forkserver")],
)
def test_final_kpis_arrive_through_subproc_vec_env(env_id, method):
    from stable_baselines3.common.vec_env import SubprocVecEnv

    action, expected, steps = expected_finish(env_id)
    envs = SubprocVecEnv([maker(env_id)], method)
    envs.seed(5)
    envs.reset()
    for _ in range(steps):
        _, _, dones, infos = envs.step(action)
    envs.close()
    assert dones.all()
    assert [infos[0][key] for key in KPI_KEYS] == expected


def test_the_native_vec_env_equals_dummy_vec_env():
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv

    from leo_nbiot_agents.sb3 import make_vec_env

    both = (
        make_vec_env(WEIGHTS, 3, passes=1),
        DummyVecEnv([lambda: Monitor(maker(WEIGHTS)())] * 3),
    )
    for envs in both:
        envs.seed(9)
    assert np.array_equal(both[0].reset(), both[1].reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (90, 3, 3)):
        (*ours, our_infos), (*theirs, their_infos) = (envs.step(actions) for envs in both)
        assert data_equivalence(ours, theirs, exact=True)
        for our, their in zip(our_infos, their_infos, strict=True):
            returns = [info.pop("episode", {"r": 0})["r"] for info in (our, their)]
            assert returns[0] == pytest.approx(returns[1])
            assert data_equivalence(our, their, exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_it_collects_frames_as_gymnasiums_own_does(mode):
    arguments = {"render_mode": "rgb_array_list", "disable_env_checker": True, "passes": 1}
    arguments |= {"decisions": 2}
    ours = gym.make_vec(WEIGHTS, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec(WEIGHTS, 1, "sync", {"autoreset_mode": mode}, **arguments)
    frames = []
    for envs in (ours, theirs):
        envs.reset(seed=0)
        for steps in (1, 2):
            for _ in range(steps):
                envs.step(np.zeros((1, 3), np.float32))
            frames.append(envs.render()[0])
    assert len(frames[0]) == 2
    assert data_equivalence(frames[:2], frames[2:], exact=True)


def test_skrl_finds_gymnasium_among_its_direct_bases():
    envs = gym.make_vec(WEIGHTS, 4)
    assert gym.vector.VectorEnv in type(envs).__bases__
    wrapping = pytest.importorskip("skrl.envs.wrappers.torch")
    assert wrapping.wrap_env(envs, verbose=False).reset()[0].shape == (4, 23)
