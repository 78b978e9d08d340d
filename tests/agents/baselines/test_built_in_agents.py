"""The built-in agents."""

import numpy as np
import pytest

from cells import strip
from helpers import ALLOCATION, small, started
from leo_nbiot_agents import AGENT_NAMES, ProfitAgent, make_agent
from leo_nbiot_agents.baselines.classic import RoundRobin
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Action, Config, PhaseEnv, WeightsEnv
from leo_nbiot_env.schedulers import schedule_phase
from leo_nbiot_experiments import evaluate, paired_differences
from leo_nbiot_experiments.evaluation.lineup import needs_access


@pytest.mark.parametrize("name", AGENT_NAMES)
def test_every_agent_is_repeatable_and_needs_no_repair(name):
    agent = make_agent(name)
    scenario = small(passes=2, access={} if needs_access(agent) else None)
    twice = evaluate([name, name], scenario, seeds=[0])
    assert twice["agent"].tolist() == [name, f"{name} (2)"]
    assert twice["throughput_kbps"][0] == twice["throughput_kbps"][1] > 1
    agent = agent.suited_to(Config(scenario))
    env = agent.wrap_env(started(agent.env_spec or agent.env_id, scenario=scenario))
    observation, _ = env.reset(seed=0)
    for _ in range(env.episode_steps):
        observation, _, _, _, info = env.step(agent.act(observation))
        assert not info.get("repaired")


def test_round_robin_takes_turns():
    table = {
        "device": np.arange(4),
        "group": np.zeros(4),
        "subframes": np.full(4, 8),
        "mask": np.ones(4),
    }
    agent, observation = RoundRobin(), {**table, "limits": np.array([8, 1])}
    assert [agent.act(observation).argmin() for _ in range(6)] == [0, 1, 2, 3, 0, 1]


def test_richer_controls_and_learning_beat_the_papers_weights():
    results = evaluate(
        ["approximate", "fair-rate", "learned-control", "learned-weights"], seeds=range(3)
    )
    gains = paired_differences(results, "approximate")
    assert (gains["return"] - gains["return_ci95"] > [10, 10, 2]).all()


def test_profits_get_every_column_of_the_candidates():
    class OldestFirst(ProfitAgent):
        def profits(self, candidates):
            return candidates["age_s"] * candidates["subframes"]

    env = started(ALLOCATION, passes=2)
    for _ in range(env.episode_steps):
        rows = env.candidates()
        lanes = schedule_phase(
            rows["age_s"] * rows["subframes"], rows["subframes"], rows["group"], 640, 3
        )
        action = np.full(env.action_space.shape, 3)
        action[: len(lanes)] = np.where(lanes < 0, 3, lanes)
        observation = env.step(action)[0]
    assert evaluate(OldestFirst, passes=2, seeds=[0])["return"][0] == env.scores()["return"]
    with pytest.raises(KeyError, match=r"ProfitAgent\.wrap_env"):
        OldestFirst().act(observation)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("marginal", [False, True])
@pytest.mark.parametrize("scenario", [small(passes=2), strip(downlink__subframes_per_s=60)])
def test_a_formula_scores_the_same_as_an_action_and_as_a_profit_agent(scenario, marginal):
    def formula(candidates):
        return candidates["age_s"] * candidates["bits"]

    class ByAction(Action):
        names, time_shares = ["unused"], "marginal" if marginal else Action.time_shares

        def profits(self, action, candidates):
            return formula(candidates)

    class Env(PhaseEnv):
        parts = WeightsEnv.parts._replace(action=ByAction())

    class ByAgent(ProfitAgent):
        profits = staticmethod(formula)

    class OnAllocation(ByAgent):
        def act(self, observation):
            return super().act(observation)

    agents = [ByAgent(), OnAllocation()]
    for agent in agents if marginal else ():
        agent.marginal = True
    env = Env(scenario)
    env.reset(seed=0)
    env.hold([0])
    assert set(evaluate(agents, scenario, seeds=[0])["return"]) == {env.scores()["return"]}


def test_negative_profits_are_never_granted_and_claim_no_time():
    class Choosy(ProfitAgent):
        def profits(self, candidates):
            return candidates["mcs"] - 6.5

    class OnAllocation(Choosy):
        def act(self, observation):
            action = super().act(observation)
            assert (observation["mcs"][action < 3] > 6).all()
            return action

    assert evaluate([Choosy, OnAllocation], passes=2, seeds=[0])["return"].nunique() == 1


@pytest.mark.parametrize("name", ["random", "round-robin", "proportional-fair"])
def test_the_classic_rules_share_time_as_the_paper_does(name):
    assert evaluate(name, passes=1, seeds=[0])["time_shares"][0] == "paper"


def test_an_attribute_of_a_users_own_is_not_taken_for_an_objective():
    agent = make_agent("random")
    agent.objective = np.mean
    assert evaluate(agent, seeds=[0], passes=1)["objective"][0] == "paper"


def test_a_network_in_the_wrong_env_says_how_to_make_its_own():
    with pytest.raises(InputError, match=r"gym.make\(agent.env_spec\)"):
        make_agent("learned-weights").wrap_env(started("LeoNbIot/Weights-v0"))
