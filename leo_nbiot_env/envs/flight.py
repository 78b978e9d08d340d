"""The one value that holds a run's settings. A new setting of the world is a new field here."""

import warnings
from typing import Any, NamedTuple, TypeAlias

from leo_nbiot_env.envs.rewards.objectives import DEFAULT_PREFERENCE, OBJECTIVES
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.importing import import_name, name_of
from leo_nbiot_env.scenario import Scenario, load_scenario
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

Preference: TypeAlias = tuple[float, float, float]
FUNCTIONS = ("traffic", "link")  # the fields that hold a user's code


def own_function(name: str, given: Any) -> Any:
    """A user's `traffic` or `link`: a function, or its `module:name`."""
    function = import_name(given) if isinstance(given, str) and ":" in given else given
    if function is not None and not callable(function):
        raise InputError(
            f"{name} must be a function or its module:name, not {given!r:.60}. The built-in "
            f"models are chosen in the scenario's [{name}] section"
        )
    return function


def checked_objective(given: Any) -> str:
    if not isinstance(given, str) or given not in OBJECTIVES:
        raise InputError(unknown("objective", given, OBJECTIVES))
    return given


class Flight(NamedTuple):
    """All that an agent meets in an episode, except the seed.

    Each field is also an argument and an attribute of every env, under the same name.
    """

    scenario: Scenario
    preference: Preference = DEFAULT_PREFERENCE
    traffic: TrafficFunction | None = None
    link: LinkFunction | None = None
    objective: str = "paper"

    def with_settings(self, **settings: Any) -> "Flight":
        """A checked copy, with settings in any form that `gym.make` takes. None changes nothing."""
        flight = self._replace(**{name: one for name, one in settings.items() if one is not None})
        return flight._replace(
            scenario=load_scenario(flight.scenario),
            preference=proportions("preference", flight.preference),
            objective=checked_objective(flight.objective),
            **{name: own_function(name, getattr(flight, name)) for name in FUNCTIONS},
        )

    @property
    def kpi_keys(self) -> tuple[str, ...]:
        """Those that `info` holds: the objective's three, and then any others of the paper's."""
        return tuple(dict.fromkeys([*OBJECTIVES[self.objective], *OBJECTIVES["paper"]]))

    def differences(self, other: "Flight") -> list[str]:
        """The names of the fields that differ."""
        return [name for name in self._fields if getattr(self, name) != getattr(other, name)]

    def function_names(self) -> dict[str, str]:
        """Of the user's functions that it has, each as `module:name`."""
        return {name: name_of(one) for name in FUNCTIONS if (one := getattr(self, name))}


def warn_of_task_preference(scenario: object, preference: object) -> None:
    """A task's name stands for its scenario alone, so say if its preference was left out."""
    task = FROZEN_TASKS.get(scenario) if isinstance(scenario, str) else None
    if task and preference is None and len(set(task.preference)) > 1:
        weights = ",".join(f"{weight:g}" for weight in task.preference)
        warnings.warn(
            f"{scenario} gives only that task's scenario: the board plays it at the preference "
            f"{weights}",
            stacklevel=1,
        )
