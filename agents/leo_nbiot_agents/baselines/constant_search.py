"""Try constant actions on the same seeds, within a fixed amount of work."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_agents.env_maker import Env, can_batch, choose_reward, core_of
from leo_nbiot_agents.scale_models import one_subcarrier
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.threads import usable_cores
from leo_nbiot_env.envs import Config
from leo_nbiot_env.envs.vector.batch import Batch
from leo_nbiot_env.notes import note
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.world.building import build_world

SEARCH_SEEDS = range(2**39, 2**39 + 8)  # below those of training, and above any that people type
# The work that one action may take, counted in the devices that phases visit.
_WORK, _WORK_OF_A_PHASE = 100e6, 1000
_ENOUGH_PHASES = 12_500  # to tell two actions apart, where every seed has the same mission
_COST_FACTORS, _PYTHON_COST_FACTOR = {"exact": 4}, 20
_QUICK_SCHEDULERS = ("greedy", "greedy-literal")
_MOST_COPIES = 8


def _affordable_phases(config: Config, scheduler: str | Scheduler) -> int:
    """The work is counted and not timed, so that every machine finds the same action."""
    is_compiled = isinstance(scheduler, str) and config.link is None
    cost = _COST_FACTORS.get(str(scheduler), 1) if is_compiled else _PYTHON_COST_FACTOR
    return int(_WORK / cost / (build_world(config.scenario).max_candidates + _WORK_OF_A_PHASE))


class Search(NamedTuple):
    """These are the runs on which each action is tried."""

    config: Config
    scheduler: str | Scheduler
    seeds: range
    most_phases: int

    @classmethod
    def of(cls, config: Config, scheduler: str | Scheduler) -> "Search":
        """Take whole episodes if one is affordable.

        Otherwise time is cut last, because the best action depends on the backlog that builds up.
        """
        phases = int(build_world(config.scenario).settings.steps)
        if _affordable_phases(config, scheduler) < phases:
            scheduler = scheduler if scheduler in _QUICK_SCHEDULERS else "approximate"
        if _affordable_phases(config, scheduler) < phases:
            config = config._replace(scenario=one_subcarrier(config.scenario))
        affordable = _affordable_phases(config, scheduler)
        wanted = affordable if config.scenario.draw else min(affordable, _ENOUGH_PHASES)
        whole = config.scenario.phases_per_pass if config.scenario.strip else 1
        seeds = SEARCH_SEEDS[: max(1, wanted // phases)]
        return cls(config, scheduler, seeds, max(1, affordable // whole) * whole)

    @property
    def phases(self) -> int:
        return int(build_world(self.config.scenario).settings.steps)

    def warn_if_cut(self, name: str) -> None:
        if self.most_phases < self.phases:
            note(
                f"{name} was searched on the first {self.most_phases:,} of {self.phases:,} phases. "
                "`leo-nbiot sweep` tries whole episodes"
            )


class Trials:
    """It plays constant actions, and remembers the sum of each one's rewards, also by KPI."""

    def __init__(self, search: Search, make_env: Callable[[], Env]) -> None:
        self.search, self._known = search, dict[bytes, Array]()
        self._envs = [make_env()]
        core = core_of(self._envs[0])
        self._in_threads = (
            core.decisions == 1 and can_batch(self._envs[0]) and not core.needs_python
        )
        if self._in_threads:
            self._envs += [make_env() for _ in range(min(usable_cores(), _MOST_COPIES) - 1)]
        for env in self._envs:
            choose_reward(env, "plain")

    def _play(self, action: Array, seed: int) -> Array:
        env: Any = self._envs[0]
        total, is_over = 0.0, False
        core = core_of(env)
        env.reset(seed=seed)
        while not is_over and core.phases_done < self.search.most_phases:
            _, reward, terminated, truncated, _ = env.step(action)
            total += np.dot(core.preference, reward) if np.ndim(reward) else float(reward)
            is_over = terminated or truncated
        return np.array([total, *core.simulator.state.run.potential])

    def _play_in_threads(self, runs: Sequence[tuple[Array, int]]) -> list[Array]:
        cores, found = [core_of(env) for env in self._envs], []
        batch = Batch(cores)
        try:
            for first in range(0, len(runs), len(cores)):
                some = runs[first : first + len(cores)]
                for copy, (_, seed) in enumerate(some):
                    batch.reset(copy, seed)
                actions = np.resize([one for one, _ in some], (len(cores), *np.shape(some[0][0])))
                batch.step(actions, np.arange(len(some)))
                states = (core.simulator.state for core in cores[: len(some)])
                found += [np.array([one.outcome.reward_sum, *one.run.potential]) for one in states]
        finally:
            batch.close()
        return found

    def totals(self, actions: Sequence[Array]) -> Array:
        """Return a row for each action: its rewards over all the seeds, and then each KPI's."""
        new = {one.tobytes(): one for one in actions if one.tobytes() not in self._known}
        runs = list(product(new.values(), self.search.seeds))
        found = self._play_in_threads(runs) if self._in_threads else [self._play(*r) for r in runs]
        sums = np.reshape(found, (len(new), len(self.search.seeds), 4)).sum(axis=1)
        self._known |= dict(zip(new, sums, strict=True))
        return np.array([self._known[one.tobytes()] for one in actions])
