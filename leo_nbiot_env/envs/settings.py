"""An env's settings as attributes, each checked when it is set."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

from leo_nbiot_env.envs.arguments import COMMON_ARGUMENTS
from leo_nbiot_env.envs.flight import Flight, checked_objective
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario, load_scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import proportions, whole_number
from leo_nbiot_env.schedulers.knapsack import Scheduler, find_scheduler
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.simulator.phase import check_scheduler
from leo_nbiot_env.world.building import build_world, warn_of


class Settings:
    parts: Parts
    _simulator: Simulator
    _programs: Any

    default_scenario: ClassVar[str] = "small"

    @classmethod
    def adapted(cls, scenario: Scenario) -> Scenario:
        """Return the scenario that this env simulates when it is given `scenario`."""
        lacks_access = (
            hasattr(cls, "parts") and cls.parts.action.needs_access and not scenario.access
        )
        return scenario.with_changes({"access": {}}) if lacks_access else scenario

    @classmethod
    def own_defaults(cls) -> dict[str, Any]:
        """The arguments that this class adds to the core's. Each is also an attribute."""
        ours = (one for one in cls.__mro__ if one.__module__.startswith("leo_nbiot_env."))
        signatures = (inspect.signature(one.__init__) for one in ours)  # type: ignore[misc]
        return {
            name: one.default
            for signature in reversed(list(signatures))
            for name, one in signature.parameters.items()
            if one.kind is one.KEYWORD_ONLY and name not in COMMON_ARGUMENTS
        }

    @property
    def own_arguments(self) -> dict[str, Any]:
        """Those of them that are not at their defaults."""
        values = {name: getattr(self, name) for name in self.own_defaults()}
        return {name: one for name, one in values.items() if one != self.own_defaults()[name]}

    @property
    def flight(self) -> Flight:
        """What the next episode will meet, from the attributes as they stand."""
        return Flight(*(getattr(self, name) for name in Flight._fields)).with_settings()

    @property
    def preference(self) -> tuple[float, float, float]:
        """The weights of the three KPIs, scaled to sum to 1."""
        return self._preference

    @preference.setter
    def preference(self, weights: Sequence[float]) -> None:
        self._preference = proportions("preference", weights)

    @property
    def objective(self) -> str:
        """Which three KPIs the reward weighs: `"paper"` or `"service"`."""
        return self._objective

    @objective.setter
    def objective(self, name: str) -> None:
        self._objective = checked_objective(name)

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, source: ScenarioSource) -> None:
        scenario = self.adapted(load_scenario(source))
        if self.scheduler:
            check_scheduler(scenario, self.scheduler)
        spaces = self.parts.action.space(scenario), self.parts.observation.space(scenario)
        if spaces != vars(self).setdefault("_spaces", spaces):
            raise InputError(
                "this scenario needs other spaces than the env has: make a new env or, on "
                "Priority-v0, use a shortlist"
            )
        warn_of(build_world(scenario))
        self._scenario = scenario

    @property
    def scheduler(self) -> str | Scheduler | None:
        """What packs each group, unless the action does. A new one holds from the next step on."""
        return self._scheduler

    @scheduler.setter
    def scheduler(self, scheduler: str | Scheduler | None) -> None:
        if self.parts.action.uses_scheduler:
            find_scheduler(scheduler := "approximate" if scheduler is None else scheduler)
            for scenario in (self.scenario, self._simulator.scenario) if self._is_made else ():
                check_scheduler(scenario, scheduler)
        elif scheduler is not None:
            raise InputError("this env takes no scheduler: its action is the schedule")
        self._programs, self._scheduler = None, scheduler

    @property
    def _is_made(self) -> bool:
        return "_simulator" in vars(self)

    @property
    def seeds(self) -> tuple[int, ...] | None:
        """Resets without a seed go round these."""
        return self._seeds

    @seeds.setter
    def seeds(self, seeds: Sequence[int] | None) -> None:
        if seeds is not None and not (hasattr(seeds, "__len__") and len(seeds)):
            raise InputError(f"seeds must be a list of one or more, not {seeds!r:.60}")
        checked = (
            (whole_number("a seed", one, 0, 2**53) for one in seeds) if seeds is not None else ()
        )
        self._seeds, self._seeds_taken = tuple(checked) or None, 0

    def _seed_of_reset(self, given: int | None, played: int | None) -> int | None:
        """The list goes on after a given seed, or from its start if that is not in it.

        `played` is the seed of the episode before, if any of that was played.
        """
        if not (seeds := self._seeds):
            return given
        if given is not None:
            self._seeds_taken = seeds.index(given) + 1 if given in seeds else 0
            return given
        if played not in (None, *seeds):
            warnings.warn(
                f"the last episode was of seed {played}, which is not among `seeds`. SB3's "
                f"make_vec_env and its models seed the first reset: give them seed={seeds[0]}",
                stacklevel=1,
            )
        self._seeds_taken += 1
        return seeds[(self._seeds_taken - 1) % len(seeds)]
