"""`leo-nbiot train`."""

import re
from typing import Annotated, Any

import numpy as np
from typer import Option

from leo_nbiot_agents import make_agent
from leo_nbiot_agents.env_maker import Registration, core_of
from leo_nbiot_agents.training import start as training
from leo_nbiot_agents.training.estimate import estimate
from leo_nbiot_agents.training.plan import Plan
from leo_nbiot_agents.training.validation import VALIDATION_STEPS, shortened
from leo_nbiot_env import ENV_IDS, Scenario
from leo_nbiot_env.envs.config import resolve_scenario, warn_of_task_preference
from leo_nbiot_env.errors import require
from leo_nbiot_env.world import description
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.report.console import show


def _what_is_played(plan: Plan, scenario: Scenario, played: Scenario) -> list[str]:
    if played != scenario:
        return [
            f"Training and validation play a scale model of {scenario.name}, with the same passes "
            f"and load: {played.fleet.devices:,} devices on one subcarrier. Its returns differ a "
            "little from those of evaluate"
        ]
    if (
        not plan.decisions
        and plan.registration.is_ours
        and shortened(scenario).end_s < scenario.end_s
    ):
        return [
            f"Validation plays only the first {VALIDATION_STEPS:,} or so phases of "
            f"{scenario.name}, and a whole run can rank policies otherwise"
        ]
    return []


def train(
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", help="A preset or TOML file. Repeat it to train on several."),
    ] = None,
    env: Annotated[
        str,
        Option(help="weights, scoring, mission-v2, another such name, or an id, as module:id too."),
    ] = "weights",
    algorithm: Annotated[
        str,
        Option(
            "--algorithm",
            "--algo",
            help="ppo, sac, es (on whole episodes) or constant (the best fixed action).",
        ),
    ] = "ppo",
    steps: Annotated[
        int | None,
        Option(
            "--steps",
            "--timesteps",
            help="Steps to play, rounded up to whole updates. Default: by algorithm and env.",
        ),
    ] = None,
    seed: Annotated[
        str, Option(help="One seed, or several such as 0-4, whose runs count as one agent.")
    ] = "0",
    preference: Annotated[
        str | None,
        Option(help="Weights of the three KPIs, or 'any' to learn the front. Default: equal."),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(help="greedy, approximate (the default), exact, or yours as module:name."),
    ] = None,
    hyperparameters: Annotated[
        list[str] | None,
        Option(
            "--hyperparameter", help="Such as gamma=0.99, or for a search pairs=32. Repeatable."
        ),
    ] = None,
    imitate: Annotated[
        str | None, Option(help="An agent of the same env, which PPO copies before it learns.")
    ] = None,
    anchor: Annotated[
        bool,
        Option("--anchor", help="Then hold the policy to the best fixed action where that wins."),
    ] = False,
    shortlist: Annotated[
        int | None,
        Option(help="Candidates that priority shows. Default: 128 or more for PPO, else all."),
    ] = None,
    observation: Annotated[
        str | None, Option(help="progress or summary. On mission-v2, forecast or measured.")
    ] = None,
    decisions: Annotated[
        str | None,
        Option(
            help="Steps in an episode, or none for each phase. Default: 8 for weights on a strip."
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(help="Processes of a search. Default: all cores.")
    ] = None,
    objective: options.Objective = None,
    passes: options.Passes = None,
    changes: options.Changes = None,
    out: options.Out = None,
    traffic: options.Traffic = None,
    link: options.Link = None,
    imports: options.Imports = None,
    orbits: options.Orbits = None,
    satellites: options.Satellites = None,
    fleet: options.Fleet = None,
    hours: options.Hours = None,
    start: options.Start = None,
    stations: options.Stations = None,
) -> None:
    """Train an agent. The same command again resumes it, or with more
    --steps continues it."""
    if algorithm.lower() in ("ppo", "sac"):
        require("stable_baselines3", "train")
    options.import_all(imports)
    ours = [one for one in ENV_IDS if f"LeoNbIot/{env}".lower() in (one.lower(), one[:-3].lower())]
    registration = Registration.of(ours[0] if ours else env)
    kind: Any = registration.creator
    own = kind.default_scenario if registration.is_ours else core_of(registration.make()).scenario
    mission = {
        "orbits": orbits,
        "satellites": satellites,
        "fleet": fleet,
        "stations": stations,
        "hours": hours,
        "start": start,
    }
    resolved = [
        resolve_scenario(source, own, options.changes_of(changes), passes=passes, **mission)
        for source in scenarios or (None,)
    ]
    wanted: Any = ... if preference is None else None
    if preference not in (None, "any"):
        wanted = options.three("--preference", str(preference))
    short_name = env.split("/")[-1].split(":")[-1]
    names = (one.name for one in resolved)
    parts = ("train", *names, short_name, observation, algorithm, seed)
    folder = out or options.OUTPUT / re.sub(r"[^\w-]", "_", "-".join(filter(None, parts)))

    seeds = options.seed_list(seed, "--seed")

    def announce(plan: Plan) -> None:
        if plan.seed == seeds[0]:
            for one, played in zip(plan.scenarios, plan.played, strict=True):
                options.say(description.in_words(one) + _what_is_played(plan, one, played.scenario))
            each = f", for each of {len(seeds)} seeds" * (len(seeds) > 1)
            options.say([f"Estimate: {plan.steps:,} steps take {estimate(plan, workers)}{each}"])

    for source in scenarios or ():
        warn_of_task_preference(source, preference)
    with progress_bar("Training", 1) as advance:
        agent = training.train(
            folder,
            resolved,
            env_id=registration.id,
            algorithm=algorithm.lower(),
            steps=steps,
            seed=seeds if len(seeds) > 1 else seeds[0],
            preference=wanted,
            scheduler=scheduler,
            hyperparameters=options.changes_of(hyperparameters, "--hyperparameter"),
            objective=objective,
            traffic=traffic,
            link=link,
            imitate=make_agent(imitate) if imitate else None,
            anchor=anchor,
            shortlist=shortlist,
            observation=observation,
            decisions=... if decisions is None else options.value_of(decisions),
            workers=workers,
            on_progress=advance,
            on_start=announce,
        )
    for run in getattr(agent, "runs", [agent]):
        best, whose = run.about["validation"]["return"], f" of seed {run.about['seed']}"
        whose *= len(seeds) > 1
        show(f"Best validation return{whose}: {best:.2f}, after {run.about['steps']:,} steps.")
        if algorithm.lower() == "constant":
            action = np.ravel(run.act(run.arrays["mean"]))
            style = ".3f" if action.dtype.kind == "f" else "d"
            show(f"Its action: {', '.join(f'{value:{style}}' for value in action)}")
    modules = [] if agent.env_id in ENV_IDS else [*(imports or ()), *env.split(":")[:-1]]
    flags = "".join(f" --import {module}" for module in modules)
    flags += f" --traffic {traffic}" * bool(traffic) + f" --link {link}" * bool(link)
    flags += f" --scheduler {scheduler}" * (":" in (scheduler or ""))
    show(f"Evaluate it with: leo-nbiot evaluate --agent {folder}{flags}")
