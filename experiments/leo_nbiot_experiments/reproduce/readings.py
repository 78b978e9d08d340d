"""Other ways to read what the paper leaves open, and what each does to its headline figures."""

from typing import Any

import numpy as np
import pandas as pd

from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.schedulers import Scheduler, greedy
from leo_nbiot_experiments.reproduce.study import PAPER_BEST, QUICK_PASSES, TEST_SEEDS, Study
from leo_nbiot_experiments.sweeps.runner import task_for

PASSES = 60


def greedy_by_profit(profits: Array, weights: Array, capacity: int, subcarriers: int) -> Array:
    """Greedy with devices ranked by profit, not by equation 31's profit per subframe."""
    return greedy(profits * weights, weights, capacity, subcarriers)


def greedy_unsorted(profits: Array, weights: Array, capacity: int, subcarriers: int) -> Array:
    """Greedy that leaves out the ranking."""
    order = np.random.default_rng(len(weights)).random(len(weights))
    return greedy(order * weights, weights, capacity, subcarriers)


def greedy_strictly(profits: Array, weights: Array, capacity: int, subcarriers: int) -> Array:
    """Greedy whose test of fit has < for ≤, so that it never fills a subcarrier to its end."""
    return greedy(profits, weights, capacity - 1, subcarriers)


def through_access(in_beam: dict[str, Array], rng: np.random.Generator) -> Array:
    """In each phase one device in eight gets through access, which leaves some hundreds in a
    Doppler group, as in the paper's Table II."""
    return np.where(rng.random(len(in_beam["mcs"])) < 1 / 8, in_beam["mcs"], -1)


SCENARIO_READINGS: dict[str, dict[str, Any]] = {
    "ours": {},
    "rings of equal area": {"link.model": "equal-area-rings"},
    "coverage time of the whole pass": {"radio.coverage_time": "whole-pass"},
    "buffers of 200 bytes": {"traffic.buffer_limit_bytes": 200},
    "buffers of 2,000 bytes": {"traffic.buffer_limit_bytes": 2000},
    "65-byte headers": {"traffic.header_bytes": 65},
    "40 Doppler groups": {"doppler.group_width_km": 10},
}
GREEDY_READINGS: dict[str, str | Scheduler] = {
    "a too-long device blocks greedy": "greedy-literal",
    "greedy ranks by profit alone": greedy_by_profit,
    "greedy does not rank": greedy_unsorted,
    "greedy needs room to spare": greedy_strictly,
}


def _through_access(study: Study) -> None:
    """All four of the paper's figures, on its whole run."""
    throughput, coverage = PAPER_BEST["throughput_kbps"], PAPER_BEST["coverage_fairness"]
    agents = [KnapsackAgent(name, throughput) for name in ("exact", "approximate", "greedy")]
    agents += [KnapsackAgent(greedy_strictly, throughput), KnapsackAgent("exact", coverage)]
    tasks = [task_for(one, study.paper, TEST_SEEDS[0], link=through_access) for one in agents]
    runs = study.run("Through access", tasks).assign(paper_kbps=[103.0, 101, 90, 90, 58])
    study.report.text(
        f"If one device in eight gets through access, over {study.paper.passes} passes:"
    )
    study.report.table(runs[["agent", *WEIGHT_NAMES, "paper_kbps", "throughput_kbps"]], "access")


def run(study: Study) -> None:
    passes = QUICK_PASSES if study.quick else PASSES
    base = study.paper.with_changes({"passes": passes})
    throughput, coverage = PAPER_BEST["throughput_kbps"], PAPER_BEST["coverage_fairness"]
    tasks = []
    for reading in (*SCENARIO_READINGS, *GREEDY_READINGS):
        scenario = base.with_changes(SCENARIO_READINGS.get(reading, {}))
        agents = {
            "approximate_kbps": KnapsackAgent("approximate", throughput),
            "greedy_kbps": KnapsackAgent(GREEDY_READINGS.get(reading, "greedy"), throughput),
            "coverage_weights_approximate_kbps": KnapsackAgent("approximate", coverage),
        }
        if reading == "ours":
            agents["coverage_weights_exact_kbps"] = KnapsackAgent("exact", coverage)
        tasks += [
            task_for(one, scenario, TEST_SEEDS[0], reading=reading, column=name)
            for name, one in agents.items()
        ]
    runs = study.run("Readings", tasks)
    padded = runs[runs["reading"] == "ours"].assign(reading="padding counts as throughput")
    padded["throughput_kbps"] /= 1 - padded["padding_share"]
    runs = pd.concat([runs, padded])
    table = runs.pivot_table("throughput_kbps", "reading", "column", sort=False).reset_index()
    table.insert(3, "greedy_loss_share", 1 - table["greedy_kbps"] / table["approximate_kbps"])
    study.report.heading("Other readings of the paper")
    study.report.text(
        f"All 600,000 devices, {passes} passes, seed {TEST_SEEDS[0]}. The first columns are at "
        "the paper's best weights for throughput, where it has 101 and 90 kbit/s, a loss of 11%. "
        "The last are at its best weights for coverage fairness, where it has 58 kbit/s after "
        "480 passes."
    )
    study.report.table(table, "readings")
    _through_access(study)
