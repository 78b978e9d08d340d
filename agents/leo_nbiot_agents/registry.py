"""Find an agent by name."""

import copy
import inspect
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from leo_nbiot_agents.agent import ALLOCATION_ID, CONTROL_ID, Agent, FixedAction, Runs, runs_of
from leo_nbiot_agents.baselines.barring import AdaptiveBarring
from leo_nbiot_agents.baselines.best_constant import BestConstant
from leo_nbiot_agents.baselines.best_weights import BestWeights
from leo_nbiot_agents.baselines.classic import (
    EarliestDeadline,
    MaxRate,
    MaxWeight,
    ProportionalFair,
    RandomAgent,
    RoundRobin,
)
from leo_nbiot_agents.baselines.knapsack import PAPER_WEIGHTS, KnapsackAgent
from leo_nbiot_agents.baselines.load_aware_v2 import LoadAwareV2
from leo_nbiot_agents.policies.policy_file import TRUST, NeedsTrustError, load_network, run_folders
from leo_nbiot_agents.policies.scorers import marginal_gain
from leo_nbiot_env import InputError
from leo_nbiot_env.envs.actions.weights import FAIR_RATE
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.importing import import_name
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.knapsack import BUILT_IN

AgentSource: TypeAlias = str | os.PathLike[str] | Agent | type[Agent] | Scheduler
# A dict gives a name to an agent, or to a list of training runs.
AgentSources: TypeAlias = (
    AgentSource | Mapping[str, Any] | Sequence[AgentSource | Mapping[str, Any]]
)

SHIPPED = (
    "learned-weights",
    "learned-control",
    "learned-scoring",
    "learned-priority",
    "learned-access",
    "learned-mission-v2",
)
_CLASSIC = (RandomAgent, RoundRobin, ProportionalFair, MaxRate, MaxWeight, EarliestDeadline)
_RULES = (BestWeights, BestConstant, *_CLASSIC, AdaptiveBarring, LoadAwareV2)
_SIMPLE = {agent.name: agent for agent in _RULES}
AGENT_NAMES = (
    *BUILT_IN,
    *_SIMPLE,
    "fair-rate",
    "marginal-gain",
    *SHIPPED,
)


def _from_files(name: str, trust_code: bool) -> Agent:
    """A model's path. After a .zip may come, with commas, its VecNormalize and its env id."""
    path, *extras = [name] if Path(name).exists() else re.split(r"(?<=\.zip),|(?<=\.pkl),", name)
    if not extras and (folders := run_folders(Path(path))):
        return Runs([load_network(one) for one in folders], path)
    try:
        if not extras:
            return load_network(path)
        raise NeedsTrustError(f"{path}: is taken as a Stable-Baselines3 file. {TRUST}")
    except NeedsTrustError:
        if not trust_code:
            raise
    from leo_nbiot_agents.sb3 import load_model

    normaliser = extras.pop(0) if extras and extras[0].endswith(".pkl") else None
    try:
        return load_model(path, ",".join(extras) or None, normaliser=normaliser)
    except InputError as error:
        hint = f". Name them as {path},vecnormalize.pkl,module:EnvId" if "=`" in str(error) else ""
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}{hint}") from None


def _by_name(name: str, weights: Sequence[float], trust_code: bool) -> Agent:
    if name in BUILT_IN:
        return KnapsackAgent(name, weights)
    if name in _SIMPLE:
        return _SIMPLE[name]()
    if name == "fair-rate":
        return FixedAction(name, CONTROL_ID, FAIR_RATE.action())
    if name == "marginal-gain":
        return marginal_gain()
    if name in SHIPPED:
        agent = load_network(Path(__file__).parent / "shipped" / f"{name}.npz")
        agent.name, agent.scenarios = name, ()
        return agent
    if Path(name).exists() or re.search(r"\.(npz|zip)(,|$)", name) or len(Path(name).parts) > 1:
        return _from_files(name, trust_code)
    if re.fullmatch(r"\w[\w.]*:\w+", name):
        return make_agent(import_name(name), weights)
    raise InputError(unknown("agent", name, AGENT_NAMES))


def _check_is_scheduler(function: Any) -> None:
    try:
        inspect.signature(function).bind("profits", "weights", "capacity", "subcarriers")
    except TypeError:
        raise InputError(
            f"{function!r:.60} is no scheduler, which takes profits, weights, capacity and "
            "subcarriers. Wrap a function of the observation in leo_nbiot_agents.Policy"
        ) from None
    except ValueError:  # compiled, with no signature to check
        pass


def _is_sb3_model(source: object) -> bool:
    return any(kind.__name__ == "BaseAlgorithm" for kind in type(source).__mro__)


def make_agent(
    source: AgentSource,
    weights: Sequence[float] | None = None,
    scheduler: str | Scheduler | None = None,
    *,
    trust_code: bool = False,
) -> Agent:
    """Turn any way of naming an agent into an `Agent`.

    Args:
        source: one of AGENT_NAMES, a trained model's path, `"module:name"`, an `Agent` or its
            class, an SB3 model, or a scheduler function.
        weights: α, β, γ for the agents that are a scheduler.
        scheduler: what packs for an agent that does not play Allocation-v0, in place of its own.
        trust_code: also load SB3's and RL Zoo's own files, which runs the code in them.
    """
    weights = PAPER_WEIGHTS if weights is None else weights
    if isinstance(source, str | os.PathLike):
        agent = _by_name(os.fspath(source), weights, trust_code)
    elif isinstance(source, Agent):
        agent = source
    elif isinstance(source, type) and issubclass(source, Agent):
        agent = source()
    elif _is_sb3_model(source):
        from leo_nbiot_agents.sb3 import ModelAgent

        agent = ModelAgent(source)  # type: ignore[arg-type]
    elif callable(source) and not isinstance(source, type):
        _check_is_scheduler(source)
        agent = KnapsackAgent(source, weights)
    else:
        raise InputError(f"{source!r:.60} is no agent; wrap a model in leo_nbiot_agents.Policy")
    agent.name = agent.name or type(agent).__name__
    if scheduler is not None and agent.env_id != ALLOCATION_ID:
        agent = copy.copy(agent)  # the caller's keeps its own
        agent.scheduler = scheduler
        if isinstance(agent, Runs):
            agent.runs = [make_agent(one, None, scheduler) for one in agent.runs]
    return agent


def as_one_agent(name: str, sources: Any, *settings: Any, trust_code: bool = False) -> Agent:
    """Give a name to an agent, or to a list of training runs. `settings` are `make_agent`'s."""
    listed = sources if isinstance(sources, list | tuple) else [sources]
    if not isinstance(name, str) or not name or not listed:
        raise InputError(f"a dict of agents maps each name to one or more, and {name!r:.60} fails")
    agents = (make_agent(one, *settings, trust_code=trust_code) for one in listed)
    runs = [copy.copy(one) for agent in agents for one in runs_of(agent)]
    for one in runs:
        one.name = name
    return Runs(runs, name) if len(runs) > 1 else runs[0]
