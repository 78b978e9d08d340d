"""`best-weights`, against a grid that is played in full."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import WEIGHTS, changed, small
from leo_nbiot_agents import KnapsackAgent, make_agent
from leo_nbiot_agents.baselines import best_weights, constant_search
from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Config, action_weights
from leo_nbiot_experiments import evaluate


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_top_of_a_hill(seed):
    top = np.random.default_rng(seed).multinomial(
        20, np.random.default_rng(seed).dirichlet([1] * 3)
    )
    found = best_weights.best_point(lambda points: -np.square(points - top).sum(axis=1))
    assert found == tuple(top)


@pytest.mark.parametrize("preference", [(1, 0, 0), (0, 1, 0), (1, 1, 1)])
def test_no_point_of_a_grid_does_much_better_on_other_seeds(preference):
    agents = ["best-weights", *(KnapsackAgent(weights=one) for one in simplex(0.2))]
    runs = evaluate(agents, small(passes=3), seeds=range(4), preference=preference)
    means = runs.groupby("agent")["return"].mean()
    assert means["best-weights"] > means.max() - 0.3
    assert means["best-weights"] > means.median() + 1


def test_a_long_run_is_searched_on_a_scale_model_that_keeps_its_backlog():
    """Three passes of `paper` favour 0, 0, 1, which loses over 20 points on all 480."""
    search = constant_search.Search.of(Config(changed("paper")), "exact")
    assert search.config.scenario.fleet.devices == 50_000
    assert search.config.scenario.radio.subcarriers == 1
    assert search.most_phases >= 60 * 193


def test_a_search_that_cuts_the_episode_short_says_so(monkeypatch):
    monkeypatch.setattr(constant_search, "_WORK", 200_000)
    with pytest.warns(UserWarning, match="on the first 40 of 320 phases"):
        make_agent("best-weights").suited_to(Config(small()))


def test_it_plays_in_a_loop_of_ones_own():
    agent = make_agent("best-weights")
    with pytest.raises(InputError, match="wrap_env"):
        agent.act(None)
    env = agent.wrap_env(gym.make(WEIGHTS, passes=2, preference=(1, 0, 0), scheduler="greedy"))
    assert action_weights(agent.act(env.reset(seed=0)[0]))[1] > 0.3
