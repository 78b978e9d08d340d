"""`best-weights`: the best fixed α, β and γ for a run, which a learned agent must meet."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from leo_nbiot_agents.agent import WEIGHTS_ID, Agent, FixedAction
from leo_nbiot_agents.env_maker import Env, core_of
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.catching import catching
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import Flight, WeightsEnv, weights_action
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.world.building import build_world

Point: TypeAlias = tuple[int, ...]  # α, β and γ in twentieths

SEARCH_SEEDS = range(2**39, 2**39 + 8)  # below those of training, and above any that people type
_PARTS, _GRID_STEP, _FINER_STEPS = 20, 5, (2, 1)
# The work that one setting of the weights may take, counted in the devices that phases visit.
_WORK, _WORK_OF_A_PHASE = 100e6, 1000
_COST_FACTORS, _PYTHON_COST_FACTOR = {"exact": 4}, 20
_QUICK_SCHEDULERS = ("greedy", "greedy-literal")


def best_point(value: Callable[[Point], float]) -> Point:
    """Try a coarse grid over the simplex, and climb from its best point in finer steps."""
    value, marks = functools.cache(value), range(0, _PARTS + 1, _GRID_STEP)
    grid = [(a, b, _PARTS - a - b) for a in marks for b in marks if a + b <= _PARTS]
    best: Point = max(grid, key=value)
    for step in _FINER_STEPS:
        while True:
            moves = itertools.permutations((step, -step, 0))
            near = (tuple(np.add(best, move).tolist()) for move in moves)
            better = max((point for point in near if min(point) >= 0), key=value)
            if value(better) <= value(best):
                break
            best = better
    return best


def _affordable_steps(flight: Flight, scheduler: str | Scheduler) -> int:
    """The work is counted and not timed, so that every machine finds the same weights."""
    is_compiled = isinstance(scheduler, str) and flight.link is None
    cost = _COST_FACTORS.get(str(scheduler), 1) if is_compiled else _PYTHON_COST_FACTOR
    return int(_WORK / cost / (build_world(flight.scenario).max_candidates + _WORK_OF_A_PHASE))


def _scale_model(scenario: Scenario) -> Scenario:
    """One subcarrier with its share of the fleet, if that bears the same load and is quicker."""
    shared = scenario.access or scenario.downlink or scenario.radio.grants_per_s
    is_large = build_world(scenario).max_candidates > 10 * _WORK_OF_A_PHASE
    if shared or scenario.fleet.file or scenario.traffic.file or scenario.draw or not is_large:
        return scenario
    devices = scenario.fleet.devices // scenario.radio.beam_subcarriers
    return scenario.with_changes(
        {"radio.carriers": 1, "radio.subcarriers": 1, "fleet.devices": devices}
    )


class Search(NamedTuple):
    """The runs on which each setting of the weights is tried."""

    flight: Flight
    scheduler: str | Scheduler
    seeds: range
    most_steps: int

    @classmethod
    def of(cls, flight: Flight, scheduler: str | Scheduler) -> "Search":
        """Whole episodes if one is affordable. Otherwise time is cut last, because the best
        weights depend on the backlog that builds up."""
        steps = int(build_world(flight.scenario).settings.steps)
        if _affordable_steps(flight, scheduler) < steps:
            scheduler = scheduler if scheduler in _QUICK_SCHEDULERS else "approximate"
        if _affordable_steps(flight, scheduler) < steps:
            flight = flight._replace(scenario=_scale_model(flight.scenario))
        affordable = _affordable_steps(flight, scheduler)
        whole = flight.scenario.phases_per_pass if flight.scenario.strip else 1
        seeds = SEARCH_SEEDS[: max(1, affordable // steps)]
        return cls(flight, scheduler, seeds, max(1, affordable // whole) * whole)


def find_weights(flight: Flight, scheduler: str | Scheduler) -> tuple[float, ...]:
    """The α, β and γ, in steps of 0.05, with the highest return that the search finds."""
    with catching():  # the run itself will give these warnings
        search = Search.of(flight, scheduler)
        env = WeightsEnv(scheduler=search.scheduler, **search.flight._asdict())

        def total_return(point: Point) -> float:
            action, total = weights_action(point), 0.0
            for seed in search.seeds:
                env.reset(seed=seed)
                for _ in range(min(search.most_steps, env.episode_steps)):
                    total += env.step(action)[1]
            return total

        best = best_point(total_return)
    if search.most_steps < env.episode_steps:
        warnings.warn(
            f"best-weights was searched on the first {search.most_steps:,} of "
            f"{env.episode_steps:,} phases. `leo-nbiot sweep --simplex 0.1` tries whole episodes",
            stacklevel=1,
        )
    return tuple(part / _PARTS for part in best)


class BestWeights(Agent):
    """Holds the best fixed weights for the scenario, scheduler and preference that it meets."""

    name, env_id = "best-weights", WEIGHTS_ID

    def __init__(self) -> None:
        self._found: dict[tuple[Flight, str | Scheduler], Array] = {}
        self._action: Array | None = None

    def _action_for(self, flight: Flight, scheduler: str | Scheduler) -> Array:
        if (flight, scheduler) not in self._found:
            self._found[flight, scheduler] = weights_action(find_weights(flight, scheduler))
        return self._found[flight, scheduler]

    def suited_to(self, flight: Flight) -> Agent:
        action = self._action_for(flight, self.scheduler)
        return FixedAction(self.name, self.env_id, action, self.scheduler)

    def wrap_env(self, env: Env) -> Env:
        core = core_of(env)
        self._action = self._action_for(core.flight, core.scheduler or self.scheduler)
        return env

    def act(self, observation: Any) -> Array:
        if self._action is None:
            raise InputError("best-weights searches for one env: call its wrap_env(env) first")
        return self._action
