"""An env's config, which is all that an agent meets, and the arguments that set it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from leo_nbiot_env.errors import InputError, UnknownArgumentError, nearest, unknown
from leo_nbiot_env.importing import import_name, name_of
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Scenario, load_scenario
from leo_nbiot_env.scenario.merging import is_mission
from leo_nbiot_env.scenario.presets import MISSION_PRESET
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS
from leo_nbiot_env.scenario.toml_file import ScenarioSource, load_to_change
from leo_nbiot_env.schedulers.checks import proportions, whole_number
from leo_nbiot_env.simulator.objectives import DEFAULT_PREFERENCE, OBJECTIVES
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

Preference: TypeAlias = tuple[float, float, float]
FUNCTIONS = ("traffic", "link")  # the fields that hold a user's code


def own_function(name: str, given: Any) -> Any:
    """Return a user's `traffic` or `link`, which is given as a function or its `module:name`."""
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


class Config(NamedTuple):
    """This is all that an agent meets in an episode, except the seed. It cannot be changed.

    Each field is also an argument and an attribute of every env, under the same name.
    """

    scenario: Scenario
    preference: Preference = DEFAULT_PREFERENCE
    traffic: TrafficFunction | None = None
    link: LinkFunction | None = None
    objective: str = "paper"

    def with_settings(self, **settings: Any) -> "Config":
        """Return a checked copy with settings as `gym.make` takes them. None changes nothing."""
        config = self._replace(**{name: one for name, one in settings.items() if one is not None})
        return config._replace(
            scenario=load_scenario(config.scenario),
            preference=proportions("preference", config.preference),
            objective=checked_objective(config.objective),
            **{name: own_function(name, getattr(config, name)) for name in FUNCTIONS},
        )

    @property
    def kpi_keys(self) -> tuple[str, ...]:
        """`info` holds these: the objective's three, and then any others of the paper's."""
        return tuple(dict.fromkeys([*OBJECTIVES[self.objective], *OBJECTIVES["paper"]]))

    def differences(self, other: "Config") -> list[str]:
        """List the names of the fields that differ."""
        return [name for name in self._fields if getattr(self, name) != getattr(other, name)]

    def function_names(self) -> dict[str, str]:
        """Name each of the user's functions that it has as `module:name`."""
        return {name: name_of(one) for name in FUNCTIONS if (one := getattr(self, name))}


def warn_of_task_preference(scenario: object, preference: object) -> None:
    """A task's name stands for its scenario alone, so say if its preference was left out."""
    task = FROZEN_TASKS.get(scenario) if isinstance(scenario, str) else None
    if task and preference is None and len(set(task.preference)) > 1:
        weights = ",".join(f"{weight:g}" for weight in task.preference)
        note(
            f"{scenario} gives only that task's scenario: the board plays it at the preference "
            f"{weights}"
        )


# Keyword arguments that stand for a setting of the scenario.
SHORTCUTS = {
    "passes": "passes",
    "orbits": "orbits.file",
    "satellites": "orbits.satellites",
    "hours": "orbits.hours",
    "start": "orbits.start",
    "fleet": "fleet.file",
    "stations": "ground.file",
}
_OF_THE_CORE = (
    *Config._fields,
    "scheduler",
    "seeds",
    "render_mode",
    "track_delay",
    "final_measures",
)
COMMON_ARGUMENTS = (*SHORTCUTS, *_OF_THE_CORE)  # which every env takes
SETTABLE = (*_OF_THE_CORE, "reward")
ARGUMENTS = (*SHORTCUTS, *SETTABLE)
RESET_OPTIONS = ("preference", "scenario", "objective")


def check_arguments(shortcuts: Iterable[str], own: Iterable[str] = ()) -> None:
    """Refuse a name that is no shortcut. `own` are the arguments that an id adds to the core's."""
    for name in shortcuts:
        if name not in SHORTCUTS:
            hint = unknown("argument", name, [*own, *COMMON_ARGUMENTS])
            raise UnknownArgumentError(f"got an unexpected keyword argument {name!r}: {hint}")


def resolve_scenario(
    scenario: ScenarioSource | None = None,
    default: ScenarioSource = "small",
    changes: Mapping[str, Any] | None = None,
    /,
    **shortcuts: Any,
) -> Scenario:
    """Load a scenario, and apply the SHORTCUTS and then the `changes`.

    Without a scenario it takes `default`, or `iot-ntn` if those bring orbits, sites or stations.
    """
    check_arguments(shortcuts)
    given = {SHORTCUTS[name]: value for name, value in shortcuts.items() if value is not None}
    changes = {**given, **(changes or {})}
    if scenario is None:
        scenario = MISSION_PRESET if is_mission(changes) else default
    loaded = load_to_change(scenario, changes)
    if loaded.strip and "orbits.file" in given:
        changes.setdefault("passes", None)  # the strip's passes say nothing of these orbits
    elif loaded.strip and any(key.startswith("orbits.") for key in given):
        raise InputError("satellites, hours and start need orbits, and this scenario has a strip")
    return loaded.with_changes(changes) if changes else loaded


def check_settable(name: str) -> None:
    """Refuse an attribute that looks like a setting, but that no env would read."""
    if name not in SETTABLE and nearest(name, ARGUMENTS, cutoff=0.85):
        raise InputError(unknown("setting of a running env", name, SETTABLE))


def check_reset_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that change the config, and refuse one that is misspelt.

    One that may be meant for a wrapper gets a warning.
    """
    for name in options.keys() - RESET_OPTIONS:
        message = unknown("reset option", name, RESET_OPTIONS)
        if nearest(name, ARGUMENTS, cutoff=0.7):
            raise InputError(message)
        note(f"the env ignores the {message}")
    return {name: options[name] for name in RESET_OPTIONS if name in options}


class SeedList:
    """Resets without a seed go round these seeds. A range is never written out."""

    def __init__(self, seeds: Sequence[int] | None) -> None:
        if seeds is not None and not (hasattr(seeds, "__len__") and len(seeds)):
            raise InputError(f"seeds must be a list of one or more, not {seeds!r:.60}")
        listed = (seeds[0], seeds[-1]) if isinstance(seeds, range) else seeds
        checked = [
            whole_number("a seed", one, 0, 2**53) for one in (() if listed is None else listed)
        ]
        self.seeds, self._taken = seeds if isinstance(seeds, range) else tuple(checked) or None, 0

    def next_seed(self, given: int | None, played: int | None) -> int | None:
        """Return a reset's seed. `played` is that of the episode before, if it had any step.

        After a given seed the list goes on with the next, or from its start if it lacks that one.
        """
        if not (seeds := self.seeds):
            return given
        if given is not None:
            self._taken = seeds.index(int(given)) + 1 if int(given) in seeds else 0
            return given
        if played is not None and int(played) not in seeds:
            note(
                f"the last episode was of seed {played}, which is not among `seeds`. SB3's "
                f"make_vec_env and its models seed the first reset: give them seed={seeds[0]}"
            )
        self._taken += 1
        return seeds[(self._taken - 1) % len(seeds)]
