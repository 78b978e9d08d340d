"""`leo-nbiot scenario`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from leo_nbiot_env import InputError, load_scenario, save_scenario
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.scenario.presets import DESCRIPTIONS
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS
from leo_nbiot_env.scenario.toml_file import to_toml
from leo_nbiot_env.world import description
from leo_nbiot_env.world.building import build_world, mission_of, warn_of
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.report.console import show

_ACTIONS = ("list", "show", "check")


def scenario(
    action: Annotated[
        str, Argument(help="list, show or check. A scenario alone is shown.")
    ] = "list",
    source: Annotated[str | None, Argument(help="A preset's name or a TOML file.")] = None,
    changes: options.Changes = None,
    out: Annotated[Path | None, Option(help="With show: write to this file.")] = None,
    seed: Annotated[
        int | None, Option(min=0, help="Of a scenario that draws missions: the one of this seed.")
    ] = None,
) -> None:
    """List the presets, show a scenario as TOML, or check one with the files that it names."""
    if action not in _ACTIONS:
        if source is not None:
            raise InputError(unknown("action", action, _ACTIONS))
        action, source = "show", action
    if action == "list":
        show("\n".join(f"{name:18} {text}" for name, text in DESCRIPTIONS.items()))
        options.say([f"The benchmark's tasks work too: {', '.join(FROZEN_TASKS)}"])
        return
    if source is None:
        raise InputError(f"say which scenario to {action}: a preset's name or a TOML file")
    loaded = load_scenario(source).with_changes(options.changes_of(changes))
    if seed is not None and not loaded.draw:
        raise InputError(f"--seed chooses a drawn mission, and {source} has no [draw]")
    loaded = loaded if seed is None else mission_of(loaded, seed)
    if action == "show":
        show(f"Wrote {save_scenario(loaded, out)}" if out else to_toml(loaded).rstrip())
        return
    world = build_world(loaded)
    warn_of(world)
    sizes = f"{world.devices:,} devices, {world.settings.steps:,} steps an episode"
    show(f"{source} is valid: {sizes}{' on seed 0' * bool(loaded.draw)}")
    show("\n".join(description.in_words(loaded, [0])))
