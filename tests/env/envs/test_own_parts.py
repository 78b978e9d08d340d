"""Envs that users put together from parts."""

import copy
import runpy

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

from helpers import MISSION_V2, ROOT, WEIGHTS, final_kpis, small, started
from leo_nbiot_agents import make_agent, train
from leo_nbiot_env import ENV_IDS, InputError
from leo_nbiot_env.envs import (
    Action,
    MissionV2Env,
    Observation,
    Parts,
    PhaseEnv,
    Reward,
    State,
    WeightsEnv,
    stage,
    weights_action,
)
from leo_nbiot_env.envs.actions import Weights
from leo_nbiot_env.envs.observations import PhaseSummary
from leo_nbiot_env.envs.rewards import PlainReward
from leo_nbiot_env.envs.vector import NativeVectorEnv
from leo_nbiot_env.schedulers import paper_profits
from leo_nbiot_experiments import evaluate

SHORT = small(passes=1)


def env_class(action=None, observation=None, reward=None):
    parts = Parts(action or Weights(), observation or PhaseSummary(), reward or PlainReward())
    return type("Own", (PhaseEnv,), {"parts": parts})


def running(**parts):
    env = env_class(**parts)(SHORT)
    env.reset(seed=0)
    return env


class Retyped(Action):
    choices = 2

    def profits(self, action, candidates):
        columns = (candidates[name] for name in ("buffer_bits", "mcs", "time_left"))
        return paper_profits(*columns, [(0, 0, 1), (0.2, 0.7, 0.1)][int(action[0])])


class BitsInNumPy(Reward):
    def reward(self):
        return self.env.grants()["bits"].sum()


@stage
def reward_bits(state: State) -> None:
    bits = np.zeros(state.run.grants)  # a user's stage may make arrays
    for place in range(len(bits)):
        bits[place] = state.grants[place].bits
    state.outcome.reward = bits.sum()


class BitsCompiled(Reward):
    def stages(self, model):
        return [reward_bits]


def test_profits_in_numpy_give_what_the_built_in_action_gives():
    built_in = final_kpis(started(scenario=SHORT), weights_action((0.2, 0.7, 0.1)))
    assert final_kpis(running(action=Retyped()), 1) == built_in


@pytest.mark.parametrize("reward", [BitsInNumPy(), BitsCompiled()])
def test_an_own_reward_is_given_alone_in_a_vector_and_in_a_copy(reward):
    env = running(action=Retyped() if isinstance(reward, BitsInNumPy) else None, reward=reward)
    envs = type("Many", (NativeVectorEnv,), {"env_class": type(env)})(2, scenario=SHORT)
    envs.reset(seed=0)
    action = np.ones(env.action_shape, env.action_space.dtype)
    for step in range(env.episode_steps):
        if step == 10:
            env = cloudpickle.loads(cloudpickle.dumps(copy.deepcopy(env)))
        assert env.step(action)[1] == envs.step(np.stack([action] * 2))[1][0]
    assert env.reward_sum == env.device_table()["sent_bits"].sum() > 0
    assert env.needs_python == isinstance(reward, BitsInNumPy)


def test_the_stages_of_a_step_are_named_in_order():
    names = running(reward=BitsInNumPy()).stages
    order = ["weights.read_weights", "packing.approximate", "BitsInNumPy.write", "summary.observe"]
    assert [name for name in names if name in order] == order
    assert "packing.approximate" in gym.make(MISSION_V2, hours=0.2).unwrapped.stages


def test_a_mistake_in_a_part_is_named():
    with pytest.raises(InputError, match="lambda> must take one argument, annotated as State"):
        stage(lambda state: None)

    @stage
    def misspelt(state: State) -> None:
        state.outcome.reward = state.run.grnats

    with pytest.raises(InputError, match=r"(?s)misspelt cannot be compiled.*grnats"):
        running(reward=type("Wrong", (Reward,), {"stages": lambda *_: [misspelt]})())
    three = type("Three", (Observation,), {"features": ["a", "b"], "observe": lambda _: [1, 2, 3]})
    with pytest.raises(InputError, match="Three gave 3 features, not 2"):
        running(observation=three())
    with pytest.raises(InputError, match="Action needs `names` or `choices`"):
        running(action=Action()).step(np.zeros(0))
    with pytest.raises(InputError, match="Bare needs a method `profits`"):
        running(action=type("Bare", (Action,), {"choices": np.int64(2)})()).hold(1)
    with pytest.raises(InputError, match="is a comma missing"):
        env_class(action=type("Typo", (Action,), {"names": "age"})())
    with pytest.raises(InputError, match="each an object"):
        env_class(action=Weights)


def test_a_vector_env_gives_what_a_subclass_returns():
    class Doubled(WeightsEnv):
        def step(self, action):
            self.state, reward, *rest = super().step(action)
            return self.state / 2, 2 * reward, *rest

    envs, env = type("Many", (NativeVectorEnv,), {"env_class": Doubled})(1), Doubled()
    envs.reset(seed=0), env.reset(seed=0)
    for _ in range(5):
        single, many = env.step(np.zeros(3)), envs.step(np.zeros((1, 3)))
        assert np.array_equal(single[0], many[0][0])
        assert single[1] == many[1][0]
    assert single[1] > 0


@pytest.mark.filterwarnings("ignore")
def test_an_own_env_is_trained_exported_and_evaluated(sb3, tmp_path):
    runpy.run_path(str(ROOT / "docs/examples/own_env.py"))
    model = sb3.PPO("MlpPolicy", sb3.ours.make_vec_env("Own-v0", 2, passes=1), n_steps=32).learn(64)
    exported = sb3.ours.export_policy(model, tmp_path / "own.npz")
    runs = evaluate([model, make_agent(exported)], seeds=[0])
    assert runs["wrapped_return"][0] == pytest.approx(runs["wrapped_return"][1], rel=0.01)
    trained = train(tmp_path / "run", SHORT, env_id="Own-v0", algorithm="constant", steps=2000)
    assert evaluate(trained, seeds=[0])["wrapped_return"][0] > 1


def test_a_stage_of_a_file_that_is_only_run_can_be_loaded_again(tmp_path):
    (file := tmp_path / "paying.py").write_text(
        "from leo_nbiot_env.envs import State, stage\n"
        "@stage\ndef pay_seven(state: State):\n    state.outcome.reward = 7\n"
    )
    for _ in range(2):
        paying = runpy.run_path(str(file))["pay_seven"]
        reward = type("Seven", (Reward,), {"stages": lambda *_, one=paying: [one]})()
        assert running(reward=reward).step(np.zeros(3))[1] == 7


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_resets_without_a_seed_go_round_the_seeds(env_id):
    env = gym.make(gym.spec(env_id), passes=1, seeds=range(5, 7)).unwrapped
    given = (None, 9, None, None, None, 5, None)
    assert [env.reset(seed=seed) and env.episode_seed for seed in given] == [5, 9, 5, 6, 5, 5, 6]
    with pytest.raises(InputError, match="seeds must be a list"):
        gym.make(WEIGHTS, seeds=3)


def staged(kind, function, **attributes):
    return type("Own", (kind,), {"stages": lambda *_: [stage(function)], **attributes})()


def write_nan_profits(state: State) -> None:
    state.table.profit[:] = np.nan


def divide_by_zero(state: State) -> None:
    state.outcome.reward = np.float64(1.0) / (state.run.served - state.run.served)


def write_nan_feature(state: State) -> None:
    state.observation[0] = np.nan


def write_beyond_the_features(state: State) -> None:
    state.observation[2] = 7


def test_what_a_compiled_stage_writes_is_checked():
    for part, cause in (
        ({"action": staged(Action, write_nan_profits, names=[*"abc"])}, "Action wrote a profit"),
        ({"reward": staged(Reward, divide_by_zero)}, "Reward wrote a reward"),
        (
            {"observation": staged(Observation, write_nan_feature, features=["a"])},
            "wrote a feature",
        ),
    ):
        with pytest.raises(InputError, match=cause):
            running(**part).hold(np.zeros(3))
    with pytest.raises(IndexError):
        running(observation=staged(Observation, write_beyond_the_features, features=[*"ab"]))


def test_a_part_that_would_be_ignored_is_refused():
    def returning(state: State):
        return state.run.served

    with pytest.raises(InputError, match="returning returns a value"):
        running(reward=staged(Reward, returning))
    with pytest.raises(InputError, match="reset would never run"):
        env_class(reward=type("Mine", (Reward,), {"reset": None})())
    with pytest.raises(InputError, match="after_sending must return a list"):
        running(reward=type("Mine", (BitsInNumPy,), {"after_sending": lambda *_: None})())
    with pytest.raises(InputError, match="must return a list"):
        running(reward=type("Bare", (Reward,), {"stages": lambda *_: reward_bits})())


def show_the_action(state: State) -> None:
    state.observation[0] = state.action[0]


def test_an_own_action_is_clipped_and_an_own_vector_reward_is_given():
    even = type("Even", (Action,), {"names": ["a"], "profits": lambda _, a, rows: rows["bits"]})
    three = type("Three", (Reward,), {"is_vector": True, "reward": lambda _: [1, 2, 3]})
    seen = staged(Observation, show_the_action, features=["a"])
    observation, reward, *_ = running(action=even(), observation=seen, reward=three()).step([3.0])
    assert (observation.tolist(), reward.tolist()) == ([1], [1, 2, 3])


@pytest.mark.parametrize("kind", [MissionV2Env])
def test_an_own_observation_on_a_mission_changes_nothing_else(kind):
    clock = type("Clock", (Observation,), {"features": ["t"], "observe": lambda o: [o.env.time_s]})
    own = type("Own", (kind,), {"parts": kind.parts._replace(observation=clock())})
    envs = [one(hours=0.2, reward="plain") for one in (own, kind)]
    for env in envs:
        env.reset(seed=0)
        env.hold(np.ones(env.action_shape, int))
    assert envs[0].observation_space.shape == (1,)
    assert envs[0].scores() == envs[1].scores()
    assert envs[0].scores()["return"] > 0


def test_a_numpy_method_runs_after_the_stages_that_its_class_has():
    doubled = type(
        "Mine", (BitsCompiled,), {"reward": lambda r: 2 * r.simulator.state.outcome.reward}
    )
    envs = running(reward=doubled()), running(reward=BitsCompiled())
    for env in envs:
        env.hold(np.zeros(3))
    assert envs[0].reward_sum == 2 * envs[1].reward_sum > 0


def test_a_subclass_may_have_helpers_of_its_own():
    class Own(WeightsEnv):
        def _observe(self):
            return "mine"

        _simulate = _restart = _attach = _model = _observe

    env = Own(SHORT)
    env.config = {"as": "RLlib's users keep theirs"}
    env.reset(seed=0)
    assert final_kpis(env, np.zeros(3)) == final_kpis(started(scenario=SHORT), np.zeros(3))


class Noisy(Observation):
    features = ("noise",)

    def observe(self):
        return [self.env.np_random.normal()]


@pytest.mark.parametrize(
    ("kind", "settings"), [(MissionV2Env, {"hours": 0.3}), (WeightsEnv, {"passes": 2})]
)
def test_a_part_that_draws_changes_neither_the_world_nor_the_paired_episode(kind, settings):
    own = type("Own", (kind,), {"parts": kind.parts._replace(observation=Noisy())})
    envs = own(reward="lead", **settings), kind(reward="plain", **settings)
    for seed in (11, None):
        first = envs[0].reset(seed=seed)[0]
        envs[1].reset(seed=seed)
        for env in envs:
            env.hold(np.zeros(env.action_shape, env.action_space.dtype))
        # The lead of Weights-v0 is over an episode of another seed.
        assert envs[0].reward_sum == pytest.approx(0, abs=1e-9 if kind is MissionV2Env else 3)
        assert envs[0].scores() == envs[1].scores()
        assert envs[0].scores()["return"] > 0
    assert envs[0].reset(seed=3)[0] == envs[0].reset(seed=3)[0] != first


def test_a_box_action_on_a_mission_leads_over_zeros():
    members = {"names": ["a"], "profits": lambda _, action, rows: rows["bits"] ** (1 + action[0])}
    parts = MissionV2Env.parts._replace(action=type("Mine", (Action,), members)())
    env = type("Own", (MissionV2Env,), {"parts": parts})(hours=0.2)
    env.reset(seed=0)
    env.hold(np.zeros(1))
    assert env.reward_sum == pytest.approx(0, abs=1e-9)


def test_a_vast_range_of_seeds_is_never_written_out():
    env = gym.make(WEIGHTS, passes=1, seeds=range(2000, 2**40)).unwrapped
    seeds = [env.reset(seed=seed) and env.episode_seed for seed in (None, 2**39, None)]
    assert seeds == [2000, 2**39, 2**39 + 1]


def test_copies_that_go_round_the_same_seeds_are_named():
    with pytest.warns(UserWarning, match="ask for 6 episodes"):
        gym.make_vec(WEIGHTS, 2, seeds=[1, 2, 3])


def test_a_part_can_take_an_argument_of_its_env():
    class Constant(Reward):
        def __init__(self, value):
            self.value = value

        def reward(self):
            return self.value

    class Own(PhaseEnv):
        def __init__(self, scenario, value):
            self.parts = Parts(Weights(), PhaseSummary(), Constant(value))
            super().__init__(scenario)

    env = Own(SHORT, 2.5)
    env.reset(seed=0)
    assert env.step(np.zeros(3))[1] == 2.5
    env.parts = env.parts._replace(reward=Constant(1))
    with pytest.raises(InputError, match="before its call of super"):
        env.reset()
