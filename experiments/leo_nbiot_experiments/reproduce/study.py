"""What the parts of the reproduction share: sizes, seeds, the store of runs and the report."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_agents import KnapsackAgent
from leo_nbiot_agents.baselines.knapsack import simplex
from leo_nbiot_env import Scenario, __version__, load_scenario
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_experiments.report.figures import Drawing
from leo_nbiot_experiments.report.page import Report
from leo_nbiot_experiments.sweeps.runner import run_tasks, task_for
from leo_nbiot_experiments.sweeps.store import Store
from leo_nbiot_experiments.sweeps.task import Task, digest_of, model_digest

Weights = tuple[float, float, float]
PAPER_BEST: dict[str, Weights] = dict(
    zip(KPI_KEYS, ((0.2, 0.7, 0.1), (0.0, 0.4, 0.6), (0.8, 0.0, 0.2)), strict=True)
)
SEARCH_SEED = 0  # finds the best weights on `paper`; no reported comparison uses it
TEST_SEEDS = (11, 12, 13, 14, 15)
SMALL_SEEDS = tuple(range(11, 31))  # the test seeds of the quick presets
QUICK_PASSES = 6


def weights_of(row: pd.Series) -> Weights:
    return float(row["alpha"]), float(row["beta"]), float(row["gamma"])


def weights_text(weights: Sequence[float]) -> str:
    return ", ".join(f"{weight:g}" for weight in weights)


class Study:
    def __init__(self, folder: Path, quick: bool, workers: int | None, dask: str | None) -> None:
        self.folder, self.quick, self.workers, self._dask = folder, quick, workers, dask
        self.seeds = TEST_SEEDS[:2] if quick else TEST_SEEDS
        self.paper = load_scenario("paper").with_changes({"passes": QUICK_PASSES} if quick else {})
        self.report = Report("The paper, reproduced" + (" (reduced run)" if quick else ""))
        self.report.text(
            "O. Kodheli, N. Maturo, S. Chatzinotas, S. Andrenacci and F. Zimmer, “NB-IoT via LEO "
            "satellites: An efficient resource allocation strategy for uplink data transmission”. "
            "Figures after ± are half widths of 95% intervals."
        )
        if quick:
            self.report.text(
                f"This is the reduced run: {QUICK_PASSES} passes in place of 480, and fewer "
                "seeds and instances. Backlogs have not built up, so figures differ from the "
                "full run's."
            )

    def run(self, label: str, tasks: Sequence[Task]) -> pd.DataFrame:
        return run_tasks(tasks, self.folder, self.workers, self._dask, True, label)

    def grid(self, scenario: Scenario, seeds: Sequence[int]) -> pd.DataFrame:
        """The approximate scheduler over the weight simplex."""
        agents = [KnapsackAgent("approximate", weights) for weights in simplex(0.1)]
        tasks = [task_for(agent, scenario, seed) for agent in agents for seed in seeds]
        return self.run(f"Weights on {scenario.name}", tasks)

    def remember(self, settings: list[Any], compute: Callable[[], Any]) -> Any:
        """JSON data that is slow to compute, stored beside the runs so that a rerun skips it."""
        store = Store(self.folder / "solved")
        key = digest_of([__version__, model_digest(), *settings])[:32]
        record = store.load(key)
        if record is None:
            store.save(record := {"key": key, "value": compute()})
        return record["value"]

    def figure(self, name: str, draw: Drawing, caption: str) -> None:
        def titled() -> Figure:
            figure = draw()
            figure.suptitle("Reduced run", color="#555555")
            return figure

        self.report.figure(name, titled if self.quick else draw, caption)
