"""Baselines and learned agents. Only `leo_nbiot_agents.sb3` needs torch."""

from leo_nbiot_agents.agent import Agent, FixedAction, Policy
from leo_nbiot_agents.baselines.knapsack import KnapsackAgent
from leo_nbiot_agents.baselines.profit_agent import ProfitAgent
from leo_nbiot_agents.registry import AGENT_NAMES, make_agent
from leo_nbiot_agents.training.start import train

__all__ = [
    "AGENT_NAMES",
    "Agent",
    "FixedAction",
    "KnapsackAgent",
    "Policy",
    "ProfitAgent",
    "make_agent",
    "train",
]
