"""The paper's strategy, and the grid of its weights."""

import math
from collections.abc import Sequence

from leo_nbiot_agents.agent import WEIGHTS_ID, Agent, FixedAction
from leo_nbiot_agents.baselines.profit_agent import ProfitAgent, Table
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import weights_action
from leo_nbiot_env.schedulers import Scheduler, paper_profits
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.schedulers.knapsack import find_scheduler

PAPER_WEIGHTS = (0.2, 0.7, 0.1)  # the paper's best for throughput


def simplex(step: float) -> list[tuple[float, float, float]]:
    """All α, β, γ that are multiples of `step` and sum to 1."""
    parts = round(1 / step) if 0.005 <= step <= 1 else 0
    if not math.isclose(parts * step, 1):
        raise InputError(f"the simplex step must divide 1 and be at least 0.005, not {step}")
    pairs = ((a, b) for a in range(parts + 1) for b in range(parts + 1 - a))
    return [(a / parts, b / parts, (parts - a - b) / parts) for a, b in pairs]


class KnapsackAgent(ProfitAgent):
    """The paper's strategy: its profit at fixed weights, its time shares, and a scheduler."""

    def __init__(
        self, scheduler: str | Scheduler = "approximate", weights: Sequence[float] = PAPER_WEIGHTS
    ) -> None:
        find_scheduler(scheduler)
        self.scheduler, self.weights = scheduler, proportions("weights", weights)
        self.name = scheduler if isinstance(scheduler, str) else getattr(scheduler, "__name__", "")

    def profits(self, candidates: Table) -> Array:
        held, mcs, time_left = (candidates[name] for name in ("buffer_bits", "mcs", "time_left"))
        return paper_profits(held, mcs, time_left, self.weights)

    def fastest(self) -> Agent:
        altered = vars(self).keys() - {"scheduler", "weights", "name", "_has_offered"}
        if type(self) is not KnapsackAgent or altered:
            return super().fastest()
        return FixedAction(self.name, WEIGHTS_ID, weights_action(self.weights), self.scheduler)
