"""A sweep reuses a run only if the agent is known to behave as it did."""

import functools
import importlib
import os
import sys
import threading

import numpy as np
import pydantic
import pytest

from helpers import WEIGHTS, python, small
from leo_nbiot_agents import AGENT_NAMES, Agent, Policy
from leo_nbiot_env.envs import Config
from leo_nbiot_env.schedulers import greedy
from leo_nbiot_experiments import SweepError, evaluate, load_sweep, sweep
from leo_nbiot_experiments.sweeps.task import Setup

SCENARIO = small(passes=1)
NOTEBOOK = """
import numpy as np
from leo_nbiot_agents import Agent
LEAN = {lean}
def helper(observation): return np.array([{first}, LEAN, 0])
class Mine(Agent):
    env_id = "LeoNbIot/Weights-v0"
    def act(self, observation): return helper(observation) * {sign}
"""


def swept(folder, *agents, workers=1):
    return sweep(folder, SCENARIO, agents=agents, seeds=[0, 1], workers=workers)["return"].tolist()


def evaluated(*agents):
    return evaluate(list(agents), SCENARIO, seeds=[0, 1])["return"].tolist()


def cell(**values):
    namespace = {"__name__": "__main__"}
    exec(NOTEBOOK.format(**{"lean": 1, "first": -1, "sign": 1, **values}), namespace)
    return namespace["Mine"]


@pytest.mark.parametrize("workers", [1, 2])
def test_policies_made_in_a_loop_are_told_apart(workers, tmp_path):
    agents = [Policy(lambda seen, action=action: action) for action in np.eye(3) * 2 - 1]
    assert swept(tmp_path, *agents, workers=workers) == evaluated(*agents)
    assert load_sweep(tmp_path)["agent"].nunique() == 3


@pytest.mark.parametrize("edit", [{"sign": -1}, {"first": 1}, {"lean": -1}])
@pytest.mark.filterwarnings("ignore:.*runs afresh")
def test_an_edited_cell_runs_again(edit, tmp_path):
    before = swept(tmp_path, cell())
    assert swept(tmp_path, cell(**edit)) == evaluated(cell(**edit)) != before


class Loading(Agent):
    env_id = WEIGHTS

    def __init__(self, path):
        self.path = path

    def act(self, observation):
        return np.loadtxt(self.path)


class Vouching(Loading):
    def identity(self):
        return self.path.read_text()


class Inheriting(Vouching):
    """Its parent's identity knows nothing of what this class may add."""


@pytest.mark.filterwarnings("ignore:.*runs afresh")
@pytest.mark.parametrize(("kind", "stored"), [(Loading, 6), (Vouching, 4), (Inheriting, 6)])
def test_changed_weights_never_get_old_results(kind, stored, tmp_path):
    for text in ("1 -1 -1", "-1 1 -1", "-1 1 -1"):
        (tmp_path / "weights.txt").write_text(text)
        agent = kind(tmp_path / "weights.txt")
        assert swept(tmp_path, agent) == evaluated(agent)
    assert len(load_sweep(tmp_path)) == stored


def test_a_run_that_cannot_be_reused_says_why(tmp_path):
    (tmp_path / "weights.txt").write_text("1 1 1")
    swept(tmp_path, Loading(tmp_path / "weights.txt"))
    with pytest.warns(UserWarning, match="runs afresh, as Loading may have changed.*`identity`"):
        swept(tmp_path, Loading(tmp_path / "weights.txt"))


@pytest.mark.filterwarnings("ignore:.*runs afresh")
def test_a_function_is_reused_only_with_an_identity(tmp_path):
    def link(in_beam, rng):
        return np.full(len(in_beam["device"]), 3)

    for identity, stored in ((None, 1), (None, 2), ("first", 3), ("first", 3), ("second", 4)):
        if identity:
            link.identity = identity
        sweep(tmp_path, SCENARIO, link=link, workers=1)
        assert len(load_sweep(tmp_path)) == stored


def test_schedulers_that_differ_never_share_a_key(tmp_path):
    class Packing(pydantic.BaseModel):
        def __call__(self, *instance):
            return greedy(*instance)

    def twin(module):
        def pack(*instance):
            return greedy(*instance)

        pack.identity, pack.__module__ = 1, module
        return pack

    def key(scheduler):
        agent = Vouching(tmp_path / "weights.txt")
        agent.scheduler = scheduler
        return Setup.of(agent, Config(SCENARIO)).identity

    (tmp_path / "weights.txt").write_text("1 1 1")
    wrapper = functools.wraps(twin("a"))(lambda *instance: None)
    schedulers = "greedy", "exact", twin("a"), twin("b"), wrapper, Packing(), Packing()
    assert len(set(map(key, schedulers))) == len(schedulers)
    assert key(twin("a")) == key(twin("a"))


KEYS = """
from leo_nbiot_agents import AGENT_NAMES, make_agent
from leo_nbiot_env import load_scenario
from leo_nbiot_env.envs import Config
from leo_nbiot_experiments.sweeps.task import Setup
for name in AGENT_NAMES:
    print(Setup.of(make_agent(name), Config(load_scenario("small"))).identity)
"""


def test_each_built_in_agent_has_its_own_key_and_the_same_in_every_process():
    first, second = (python("-c", KEYS, env=os.environ | {"PYTHONHASHSEED": n}) for n in "12")
    assert first.stdout == second.stdout
    assert len(set(first.stdout.split())) == len(AGENT_NAMES)


def test_workers_run_the_code_in_memory_and_not_that_on_the_disk(tmp_path, monkeypatch):
    (tmp_path / "my_module.py").write_text(NOTEBOOK.format(lean=1, first=-1, sign=1))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_module")
    monkeypatch.setitem(sys.modules, "my_module", module)
    module.LEAN = -1
    lock = threading.Lock()
    unpicklable = Policy(lambda seen: np.array([lock.locked(), 1, -1]))
    agents = (module.Mine, cell(), unpicklable)
    assert swept(tmp_path, *agents, workers=2) == evaluated(*agents)


class Crashing(Agent):
    env_id = WEIGHTS

    def reset(self, seed):
        if seed == 0:
            os._exit(9)

    def act(self, observation):
        return np.zeros(3)


def test_a_dying_worker_costs_only_its_own_run(tmp_path):
    with pytest.raises(SweepError, match=r"1 of 6 runs failed.*process died"):
        swept(tmp_path, Crashing, "greedy", "exact", workers=2)
    assert len(load_sweep(tmp_path)) == 5
    with pytest.raises(SweepError, match="1 of 1 runs failed"):  # nor does a lone one run here
        sweep(tmp_path, SCENARIO, agents=[Crashing], workers=2)
