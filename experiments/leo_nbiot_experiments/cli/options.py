"""Options that several commands share, how their text is read, and how tables are printed."""

import re
import sys
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from leo_nbiot_env import InputError
from leo_nbiot_env.importing import import_users
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_experiments.report.console import show

OUTPUT = Path("leo-nbiot-output")
_MOST_SEEDS = 100_000
_MISSION = "Real missions"

Scenario = Annotated[
    str | None, Option(help="A preset or a TOML file. Default: small, or iot-ntn for your files.")
]
Agents = Annotated[
    list[str] | None,
    Option(
        "--agent",
        help="A baseline, a shipped agent, a trained model's path or module:name. Repeatable.",
    ),
]
Objective = Annotated[
    str | None,
    Option(help="paper or service: which three KPIs the return weighs. Default: the agent's own."),
]
Passes = Annotated[int | None, Option(help="Passes in an episode, in place of the scenario's.")]
Seeds = Annotated[str, Option(help="Such as 0,1,2 or 0-4.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", help="Change a scenario field: fleet.devices=1000. Repeatable."),
]
Out = Annotated[Path | None, Option(help=f"The output folder. Default: one below ./{OUTPUT}.")]
Workers = Annotated[int | None, Option(help="Local processes. Default: one for each core.")]
Imports = Annotated[
    list[str] | None,
    Option("--import", help="A module that registers an env id of your own. Repeatable."),
]
TrustCode = Annotated[
    bool,
    Option("--trust-code", help="Load SB3's .zip and .pkl files and RL Zoo runs, which runs code."),
]
Traffic = Annotated[str | None, Option(help="A traffic function of your own, as module:name.")]
Link = Annotated[str | None, Option(help="A link function of your own, as module:name.")]
Dask = Annotated[str | None, Option(help="A Dask scheduler's address, to run there instead.")]
Orbits = Annotated[Path | None, Option(help="A TLE or OMM file.", rich_help_panel=_MISSION)]
Satellites = Annotated[
    list[str] | None,
    Option(
        help="Names, patterns such as 'KINEIS*', or catalogue numbers.", rich_help_panel=_MISSION
    ),
]
Fleet = Annotated[
    Path | None, Option(help="Positions as CSV, xlsx, GeoJSON or KML.", rich_help_panel=_MISSION)
]
Stations = Annotated[
    Path | None,
    Option(help="Ground stations, in a file like the fleet's.", rich_help_panel=_MISSION),
]
Hours = Annotated[
    float | None, Option(help="How long the run lasts. Default: 24.", rich_help_panel=_MISSION)
]
Start = Annotated[
    str | None, Option(help="ISO 8601, UTC. Default: the newest epoch.", rich_help_panel=_MISSION)
]


def import_all(modules: list[str] | None) -> None:
    for module in modules or ():
        import_users(module)


def three(option: str, text: str) -> tuple[float, float, float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} takes three numbers such as 0.2,0.7,0.1, not {text!r}"
        ) from None
    return proportions(option, numbers)


def seed_list(text: str, option: str = "--seeds") -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,16})(?:-(\d{1,16}))?\s*", part)
        if not found or not 0 <= int(found[2] or found[1]) - int(found[1]) < _MOST_SEEDS:
            raise InputError(f"{option} takes whole numbers such as 0,1,2 or 0-4, not {text!r}")
        seeds += range(int(found[1]), int(found[2] or found[1]) + 1)
    return seeds


def value_of(text: str) -> Any:
    """Return a TOML value; `none` for no value; anything else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None if text.strip().lower() == "none" else text.strip()


def key_and_text(option: str, assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(
            f"{option} takes key=value, such as fleet.devices=1000, not {assignment!r}"
        )
    return key.strip(), text


def changes_of(assignments: list[str] | None, option: str = "--set") -> dict[str, Any]:
    pairs = (key_and_text(option, assignment) for assignment in assignments or ())
    return {key: value_of(text) for key, text in pairs}


def say(lines: Iterable[str]) -> None:
    """Print on standard error, which leaves the output to the results."""
    for line in lines:
        show(line, file=sys.stderr)
