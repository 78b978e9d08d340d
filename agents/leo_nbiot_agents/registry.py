"""Find an agent by name."""

import importlib
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from leo_nbiot_agents.agent import ALLOCATION_ID, CONTROL_ID, Agent, FixedAction
from leo_nbiot_agents.baselines import (
    PAPER_WEIGHTS,
    KnapsackAgent,
    ProportionalFair,
    RandomAgent,
    RoundRobin,
)
from leo_nbiot_agents.network import load_network
from leo_nbiot_env import InputError
from leo_nbiot_env.envs import Controls
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.knapsack import BUILT_IN

AgentSource: TypeAlias = str | os.PathLike[str] | Agent | type[Agent] | Scheduler

# The best fixed controls found for `paper` at the default preference; see docs/results.md.
FAIR_RATE = Controls(per_bit=1, service_price=1.5, demand_ratio=0.35, patience=8, marginal=1)
SHIPPED = ("learned-weights", "learned-control")
_SIMPLE = {agent.name: agent for agent in (RandomAgent, RoundRobin, ProportionalFair)}
AGENT_NAMES = (*BUILT_IN, *_SIMPLE, "fair-rate", *SHIPPED)


def _import(reference: str) -> AgentSource:
    module, name = reference.split(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: AgentSource = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"cannot load the agent {reference!r}: {error}") from None
    return found


def _by_name(name: str, weights: Sequence[float]) -> Agent:
    if name in BUILT_IN:
        return KnapsackAgent(name, weights)
    if name in _SIMPLE:
        return _SIMPLE[name]()
    if name == "fair-rate":
        return FixedAction(name, CONTROL_ID, FAIR_RATE.action())
    if name in SHIPPED:
        agent = load_network(Path(__file__).parent / "shipped" / f"{name}.npz")
        agent.name, agent.scenarios = name, ()
        return agent
    if Path(name).exists() or Path(name).suffix in (".npz", ".zip") or len(Path(name).parts) > 1:
        return load_network(name)
    if re.fullmatch(r"\w[\w.]*:\w+", name):
        return make_agent(_import(name), weights)
    raise InputError(unknown("agent", name, AGENT_NAMES))


def make_agent(
    source: AgentSource,
    weights: Sequence[float] | None = None,
    scheduler: str | Scheduler | None = None,
) -> Agent:
    """Turn any way of naming an agent into an `Agent`.

    Args:
        source: one of AGENT_NAMES, a trained model's path, `"module:name"`, an `Agent` or its
            class, or a scheduler function.
        weights: α, β, γ for the agents that are a scheduler.
        scheduler: what packs for `fair-rate` and learned agents, in place of their own.
    """
    weights = PAPER_WEIGHTS if weights is None else weights
    if isinstance(source, str | os.PathLike):
        agent = _by_name(os.fspath(source), weights)
        if scheduler is not None and agent.env_id != ALLOCATION_ID:
            agent.scheduler = scheduler
    elif isinstance(source, Agent):
        agent = source
    elif isinstance(source, type) and issubclass(source, Agent):
        agent = source()
    elif callable(source) and not isinstance(source, type):
        agent = KnapsackAgent(source, weights)
    else:
        raise InputError(f"{source!r:.60} is no agent; wrap a model in leo_nbiot_agents.Policy")
    agent.name = agent.name or type(agent).__name__
    return agent
