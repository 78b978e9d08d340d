"""Our `make_vec_env`, wherever SB3's own would serve."""

import numpy as np

from helpers import WEIGHTS, python


def test_it_answers_as_monitors_do(sb3):
    from stable_baselines3.common.env_util import make_vec_env

    answers = []
    for make in (sb3.ours.make_vec_env, make_vec_env):
        envs = make(WEIGHTS, 2, seed=0, env_kwargs={"passes": 1})
        envs.reset()
        for _ in range(45):
            envs.step(np.zeros((2, 3), np.float32))
        names = ("episode_lengths", "total_steps", "episode_rewards")
        answers.append([np.round(envs.env_method(f"get_{one}"), 3).tolist() for one in names])
    assert answers[0] == answers[1]
    assert answers[0][:2] == [[[40], [40]], [45, 45]]


def test_a_video_can_be_recorded(sb3, tmp_path):
    from stable_baselines3.common.vec_env import VecVideoRecorder

    envs = sb3.ours.make_vec_env(WEIGHTS, 1, seed=0)
    envs = VecVideoRecorder(envs, str(tmp_path), lambda step: step == 0, video_length=2)
    envs.reset()
    envs.step(np.zeros((1, 3), np.float32))
    envs.close()
    assert envs.frames_per_sec == 6
    assert next(tmp_path.glob("*.mp4")).stat().st_size > 1000


def test_subprocesses_find_the_id_without_a_main_file(sb3):
    code = (
        "from stable_baselines3.common.vec_env import SubprocVecEnv\n"
        "from leo_nbiot_agents.sb3 import make_vec_env\n"
        f"envs = make_vec_env('leo_nbiot_env:{WEIGHTS}', 1, seed=0, vec_env_cls=SubprocVecEnv)\n"
        "print(envs.reset().shape); envs.close()"
    )
    assert python("-c", code).stdout == "(1, 23)\n"
