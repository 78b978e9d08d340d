"""`leo-nbiot train`."""

import re
from typing import Annotated

from typer import Option

from leo_nbiot_env.envs.base import resolve_scenario
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.progress import progress_bar


def train(
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", help="A preset or TOML file. Repeat it to train on several."),
    ] = None,
    env: Annotated[
        str, Option(help="weights, control, access, or the id of one of these.")
    ] = "weights",
    algorithm: Annotated[str, Option("--algorithm", "--algo", help="ppo or sac.")] = "ppo",
    steps: Annotated[
        int | None,
        Option("--steps", "--timesteps", help="Default: 1,500,000 for PPO, 400,000 for SAC."),
    ] = None,
    seed: int = 0,
    preference: Annotated[
        str, Option(help="Weights of the three KPIs, or 'any' to learn the whole front.")
    ] = "1,1,1",
    scheduler: Annotated[str, Option(help="greedy, approximate or exact.")] = "approximate",
    anchor: Annotated[
        bool,
        Option("--anchor", help="Then hold the policy to the best fixed action where that wins."),
    ] = False,
    passes: options.Passes = None,
    changes: options.Changes = None,
    out: options.Out = None,
    orbits: options.Orbits = None,
    satellites: options.Satellites = None,
    fleet: options.Fleet = None,
    hours: options.Hours = None,
    start: options.Start = None,
) -> None:
    """Train an agent with Stable-Baselines3. The same command again resumes it."""
    mission = {
        "orbits": orbits,
        "satellites": satellites,
        "fleet": fleet,
        "hours": hours,
        "start": start,
    }
    resolved = [
        resolve_scenario(source, passes=passes, **mission).with_changes(options.changes_of(changes))
        for source in scenarios or (None,)
    ]
    wanted = None if preference == "any" else options.three("--preference", preference)
    env_id = env if "/" in env else f"LeoNbIot/{env.removesuffix('-v0').capitalize()}-v0"
    parts = ("train", *(one.name for one in resolved), env.split("/")[-1], algorithm, str(seed))
    folder = out or options.OUTPUT / re.sub(r"[^\w-]", "_", "-".join(parts))

    from leo_nbiot_agents import sb3

    with progress_bar("Training", 1) as advance:
        agent = sb3.train(
            folder,
            resolved,
            env_id=env_id,
            algorithm=algorithm.lower(),
            steps=steps,
            seed=seed,
            preference=wanted,
            scheduler=scheduler,
            anchor=anchor,
            on_progress=advance,
        )
    best = agent.about["validation"]["return"]
    print(f"Best validation return: {best:.2f}, after {agent.about['steps']:,} steps.")
    print(f"Evaluate it with: leo-nbiot evaluate --agent {folder}")
