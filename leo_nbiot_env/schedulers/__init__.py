"""The paper's schedulers, profit function and time shares, as plain functions over arrays."""

from leo_nbiot_env.schedulers.knapsack import Scheduler, approximate, exact, greedy
from leo_nbiot_env.schedulers.whole_phase import paper_profits, schedule_phase

__all__ = ["Scheduler", "approximate", "exact", "greedy", "paper_profits", "schedule_phase"]
