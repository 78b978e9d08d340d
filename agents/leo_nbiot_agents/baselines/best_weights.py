"""`best-weights`: the best fixed α, β and γ for a run, which a learned agent must meet."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from leo_nbiot_agents.agent import WEIGHTS_ID, Agent, FixedAction
from leo_nbiot_agents.baselines.constant_search import Search, Trials
from leo_nbiot_agents.env_maker import Env, core_of
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Config, WeightsEnv, weights_action
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE

Point: TypeAlias = tuple[int, ...]  # α, β and γ in twentieths

_PARTS, _GRID_STEP, _FINER_STEPS = 20, 5, (2, 1)


def best_point(values: Callable[[Sequence[Point]], Array]) -> Point:
    """Try a coarse grid over the simplex, and climb from its best point in finer steps."""
    marks = range(0, _PARTS + 1, _GRID_STEP)
    grid = [(a, b, _PARTS - a - b) for a in marks for b in marks if a + b <= _PARTS]
    best: Point = grid[int(np.argmax(values(grid)))]
    for step in _FINER_STEPS:
        while True:
            moves = itertools.permutations((step, -step, 0))
            near = (tuple(np.add(best, move).tolist()) for move in moves)
            points = [best, *(point for point in near if min(point) >= 0)]
            if not (better := int(np.argmax(values(points)))):
                break
            best = points[better]
    return best


def _trials(config: Config, scheduler: str | Scheduler) -> Trials:
    search = Search.of(config, scheduler)
    decisions = 1 if search.most_phases >= search.phases and not config.scenario.draw else None
    settings = search.config._asdict() | {"scheduler": search.scheduler, "decisions": decisions}
    return Trials(search, partial(WeightsEnv, **settings))


class BestWeights(Agent):
    """It holds the best fixed weights for the scenario, scheduler and preference that it meets."""

    name, env_id = "best-weights", WEIGHTS_ID

    def __init__(self) -> None:
        self._tried: dict[tuple[Config, str | Scheduler], Trials] = {}
        self._found: dict[tuple[Config, str | Scheduler], Array] = {}
        self._action: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tried": {}, "_found": {}}

    def _search(self, config: Config, scheduler: str | Scheduler) -> Array:
        """The KPIs of fixed weights do not depend on the preference, so all share their runs."""
        world = config._replace(preference=DEFAULT_PREFERENCE), scheduler
        with collected_notes():  # the run itself will give these warnings
            if world not in self._tried:
                self._tried = {world: _trials(*world)}
            trials = self._tried[world]
            point = best_point(
                lambda points: (
                    trials.totals([*map(weights_action, points)])[:, 1:] @ config.preference
                )
            )
        trials.search.warn_if_cut(self.name)
        return weights_action(point)

    def _action_for(self, config: Config, scheduler: str | Scheduler) -> Array:
        if (config, scheduler) not in self._found:
            self._found[config, scheduler] = self._search(config, scheduler)
        return self._found[config, scheduler]

    def suited_to(self, config: Config) -> Agent:
        action = self._action_for(config, self.scheduler)
        return FixedAction(self.name, self.env_id, action, self.scheduler)

    def wrap_env(self, env: Env) -> Env:
        core = core_of(env)
        self._action = self._action_for(core.next_config, core.scheduler or self.scheduler)
        return env

    def act(self, observation: Any) -> Array:
        if self._action is None:
            raise InputError("best-weights searches for one env: call its wrap_env(env) first")
        return self._action
