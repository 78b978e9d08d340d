"""Set results beside what no schedule can beat, and refuse any that lie above it."""

from collections.abc import Iterable
from functools import cache

import pandas as pd

from leo_nbiot_env import InputError
from leo_nbiot_env.standard import MAX_BLOCK_BITS, RU_COUNTS, RU_SUBFRAMES
from leo_nbiot_experiments.bounds.timed import TimedBound
from leo_nbiot_experiments.leaderboard.tasks import BoardTask

_FULL_KBPS = MAX_BLOCK_BITS / (RU_COUNTS[-1] * RU_SUBFRAMES)  # of 15 kHz at the best MCS


def _refuse_above(run: pd.Series, bound_kbps: float) -> None:
    if not run["throughput_kbps"] <= bound_kbps:
        raise InputError(
            f"{run['agent']} has {run['throughput_kbps']:.1f} kbit/s on seed {run['seed']} of "
            f"{run['task']}, above the upper bound of {bound_kbps:.1f}. No schedule can do that, "
            "so its env has changed the simulator"
        )


def with_bounds(runs: pd.DataFrame, task: BoardTask, agents: Iterable[str]) -> pd.DataFrame:
    """Add `bound_kbps`, the most that could be sent at the same fairness, for these agents.

    That is slow, so it is taken on the first seed and on each agent's best. Every run is held to
    what the whole carrier can send, which is the only bound for a radio other than the paper's.
    """
    scenario, bounds = task.scenario, {}
    for _, run in runs.iterrows():
        _refuse_above(run, _FULL_KBPS * scenario.widest_radio.beam_width)
    bound_of = cache(lambda seed: TimedBound(scenario, seed))
    for agent in () if scenario.chooses_formats else agents:
        own = runs[runs["agent"] == agent]
        for row in {own["seed"].idxmin(), own["return"].idxmax()}:
            run = own.loc[row]
            floors = run["user_fairness"], run["coverage_fairness"]
            bounds[row] = bound_of(int(run["seed"])).throughput_kbps(*floors)
            _refuse_above(run, bounds[row])
    return runs.assign(bound_kbps=pd.Series(bounds, dtype=float))
