"""`leo-nbiot sweep`."""

import sys
from typing import Annotated, Any

from typer import Option

from leo_nbiot_agents.baselines import knapsack
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.errors import require
from leo_nbiot_env.world import description
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.evaluation import lineup
from leo_nbiot_experiments.evaluation.results import limits_in_words
from leo_nbiot_experiments.report.console import print_table, show
from leo_nbiot_experiments.sweeps import runner

_MOST_PRINTED = 70


def _values(text: str) -> list[Any]:
    listed = options.value_of(f"[{text}]")
    return (
        listed if isinstance(listed, list) else [options.value_of(part) for part in text.split(",")]
    )


def sweep(
    scenario: options.Scenario = None,
    agents: Annotated[
        list[str] | None,
        Option("--agent", "--scheduler", help="As for evaluate. Repeatable. Default: approximate."),
    ] = None,
    weights: Annotated[list[str] | None, Option(help="α,β,γ. Repeatable.")] = None,
    simplex: Annotated[
        float | None, Option(help="Every α,β,γ in steps of this, such as 0.1.")
    ] = None,
    preferences: Annotated[
        list[str] | None, Option("--preference", help="Weights of the KPIs. Repeatable.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(help="Values of a scenario field: fleet.devices=1000,2000. Repeatable."),
    ] = None,
    objective: options.Objective = None,
    passes: options.Passes = None,
    seeds: options.Seeds = "0",
    changes: options.Changes = None,
    workers: options.Workers = None,
    dask: options.Dask = None,
    out: options.Out = None,
    traffic: options.Traffic = None,
    link: options.Link = None,
    imports: options.Imports = None,
    trust_code: options.TrustCode = False,
    orbits: options.Orbits = None,
    satellites: options.Satellites = None,
    fleet: options.Fleet = None,
    hours: options.Hours = None,
    start: options.Start = None,
    stations: options.Stations = None,
) -> None:
    """Run every combination. Runs are stored at once; a rerun does only what is missing."""
    if dask:
        require("distributed", "cluster")
    options.import_all(imports)
    settings = [options.three("--weights", text) for text in weights or ()]
    settings += [] if simplex is None else knapsack.simplex(simplex)
    varied = {
        key: _values(text)
        for key, text in (options.key_and_text("--vary", one) for one in vary or ())
    }
    folder = out or options.OUTPUT / "sweep"
    named = lineup.name_agents(
        agents or ["approximate"],
        settings or None,
        None,
        by_name_alone=False,
        trust_code=trust_code,
    )
    base, tasks = runner.plan(
        folder,
        scenario,
        named,
        [options.three("--preference", text) for text in preferences or ()] or None,
        varied,
        options.seed_list(seeds),
        options.changes_of(changes),
        objective=objective,
        traffic=traffic,
        link=link,
        passes=passes,
        orbits=orbits,
        satellites=satellites,
        fleet=fleet,
        stations=stations,
        hours=hours,
        start=start,
    )
    options.say(description.in_words(tasks[0].config.scenario, options.seed_list(seeds)))
    results = runner.run_tasks(tasks, folder, workers, dask, progress=True)
    from leo_nbiot_experiments.report.runs import FIGURES, sweep_answers, sweep_notes, sweep_report

    worst = [f"At its worst setting, {one}" for one in limits_in_words(results)]
    options.say(sweep_notes(results, list(varied)) + worst)
    written = sweep_report(results, base, list(varied), folder, tasks[0].config.scenario).write(
        folder, FIGURES
    )
    table = sweep_answers(results, tasks[0].config.scenario, list(varied))
    keys = sum(name in ("agent", *WEIGHT_NAMES, *varied) or "prefer_" in name for name in table)
    print_table(table.head(_MOST_PRINTED), "Means over seeds ± 95% intervals", keys)
    if len(table) > _MOST_PRINTED:
        show(f"These are the first {_MOST_PRINTED} of {len(table):,} settings.")
    show(f"{len(results):,} runs: {folder / 'results.csv'}")
    show(f"Report: {written}", file=sys.stderr)
