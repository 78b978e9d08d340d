"""`leo-nbiot evaluate`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.world import description
from leo_nbiot_env.world.building import build_world, largest_sizes
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.cli.output import Output
from leo_nbiot_experiments.evaluation import classes
from leo_nbiot_experiments.evaluation.comparison import Comparison, prepare, run
from leo_nbiot_experiments.evaluation.phase_trace import FILES as TRACE_FILES
from leo_nbiot_experiments.evaluation.results import (
    ANSWERS,
    OF_THE_ARRIVED,
    answers,
    cautions,
    kpis_of,
    limits_in_words,
    summarise_measures,
    ties_in_words,
    time_shares_in_words,
)
from leo_nbiot_experiments.evaluation.results_csv import to_csv
from leo_nbiot_experiments.evaluation.sites import SiteRun, site_names
from leo_nbiot_experiments.evaluation.sites_csv import paths_in, write_sites
from leo_nbiot_experiments.report.console import WIDTH, print_summary, print_table, show
from leo_nbiot_experiments.report.samples import Service, service_sample

DEFAULT_AGENTS = ["greedy", "approximate", "exact"]
_MOST_SCATTERED_ROWS = 1_000_000


def _print_json(results: pd.DataFrame) -> None:
    rows = results.astype(object).where(results.notna(), None).to_dict("records")
    show(json.dumps(rows, indent=1, allow_nan=False))


def _print(
    results: pd.DataFrame, by_class: pd.DataFrame, scenario: Scenario, has_report: bool
) -> None:
    """A mission leads with its own question, and the strip with the KPIs.

    The other measures are left to the report, if there is one.
    """
    findings = [
        textwrap.fill(one, WIDTH) for one in ties_in_words(results) + limits_in_words(results)
    ]
    shown, is_mission = kpis_of(results), scenario.orbits is not None
    if is_mission:
        where = "ground" if scenario.has_stations else "satellite"
        title = f"What arrived at the {where} (means over seeds ± 95% intervals)"
        print_table(answers(results), title)
        if len(by_class):
            keys = min(results["agent"].nunique(), 2)
            print_table(classes.class_answers(by_class), "By class", keys)
        options.say(findings + [textwrap.fill(one, WIDTH) for one in cautions(results, scenario)])
        shown += (*ANSWERS, *OF_THE_ARRIVED, "waiting_share", "latency_limit_s")
    print_summary(results)
    if not has_report:
        measures = summarise_measures(results)
        others = [one for one in measures if not one.startswith(shown)]
        print_table(measures[others], "Other measures")
    options.say([] if is_mission else findings)


def _wants_sites(comparison: Comparison, asked: bool | None) -> bool:
    """A large fleet at random places would fill the disk with rows that name nothing."""
    scenario = comparison.config.scenario
    if asked and not scenario.orbits:
        raise InputError("--sites needs orbits: the strip has no sites")
    if asked is not None or not scenario.orbits or scenario.fleet.file:
        return bool(scenario.orbits) and asked is not False
    sites = largest_sizes(scenario)[1] // scenario.fleet.devices_per_site
    rows = sites * len(comparison.agents) * len(comparison.seeds)
    if rows > _MOST_SCATTERED_ROWS:
        options.say(
            [f"sites.csv would have up to {rows:,} rows of random places: --sites writes it"]
        )
    return rows <= _MOST_SCATTERED_ROWS


def evaluate(
    scenario: options.Scenario = None,
    agents: options.Agents = None,
    weights: Annotated[
        str | None, Option(help="α,β,γ of the paper's profit. Default: 0.2,0.7,0.1.")
    ] = None,
    preference: Annotated[
        str | None,
        Option(help="Weights of the objective's three KPIs, or 'any' for a front. Default: equal."),
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(help="What packs for fair-rate and learned agents, or yours as module:name."),
    ] = None,
    objective: options.Objective = None,
    passes: options.Passes = None,
    seeds: options.Seeds = "0-2",
    changes: options.Changes = None,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list.")] = False,
    csv: Annotated[Path | None, Option(help="Also write the results to this file.")] = None,
    gif: Annotated[Path | None, Option(help="Write a GIF of the first agent's pass.")] = None,
    trace: Annotated[
        bool,
        Option("--trace", help="Also write each phase's KPIs and grants to the output folder."),
    ] = False,
    report: Annotated[
        bool, Option(help="Write the output folder: results.csv and report.html.")
    ] = True,
    out: options.Out = None,
    workers: options.Workers = None,
    traffic: options.Traffic = None,
    link: options.Link = None,
    reward: Annotated[
        str | None, Option(help="A Reward of your own, as module:name, to score every agent by.")
    ] = None,
    imports: options.Imports = None,
    trust_code: options.TrustCode = False,
    orbits: options.Orbits = None,
    satellites: options.Satellites = None,
    fleet: options.Fleet = None,
    hours: options.Hours = None,
    start: options.Start = None,
    stations: options.Stations = None,
    sites: Annotated[
        bool | None,
        Option(help="Write sites.csv to the output folder. Default: on orbits, unless huge."),
    ] = None,
) -> None:
    """Compare agents on the same seeds. Without --agent: greedy, approximate and exact."""
    options.import_all(imports)
    comparison = prepare(
        agents or DEFAULT_AGENTS,
        scenario,
        seeds=options.seed_list(seeds),
        weights=None if weights is None else options.three("--weights", weights),
        preference=preference
        if preference in (None, "any")
        else options.three("--preference", str(preference)),
        scheduler=scheduler,
        changes=options.changes_of(changes),
        trust_code=trust_code,
        objective=objective,
        traffic=traffic,
        link=link,
        reward=reward,
        passes=passes,
        orbits=orbits,
        satellites=satellites,
        fleet=fleet,
        stations=stations,
        hours=hours,
        start=start,
    )
    asked = [*comparison.agents, seeds, weights, preference, scheduler, objective, traffic, link]
    output = Output(out, [comparison.config.scenario.model_dump_json(), *asked, reward])
    for path in filter(
        None, (csv, gif, (out or options.OUTPUT / "new") / "results.csv" if report else None)
    ):
        output.check(path)
    options.say(description.in_words(comparison.config.scenario, comparison.seeds))
    if sites and not report:
        raise InputError("--sites writes to the output folder, so leave out --no-report")
    writes_sites, site_runs = report and _wants_sites(comparison, sites), list[SiteRun]()
    world = build_world(comparison.config.scenario)
    has_classes = bool(world.mission and world.mission.fleet and world.mission.fleet.classes)
    is_by_site = world.mission and (report or has_classes)
    for name in TRACE_FILES if trace else ():
        output.claim(output.folder / name)
    samples: dict[str, Service] = {}
    results = run(
        comparison,
        True,
        samples.__setitem__ if report else None,
        reduce_devices=service_sample,
        workers=workers,
        trace=output.folder if trace else None,
        on_sites=site_runs.append if is_by_site else None,
    )
    by_class = classes.class_runs(site_runs, results)
    if trace:
        options.say([f"Trace: {', '.join(TRACE_FILES)} in {output.folder}"])
    if as_json:
        _print_json(results)
        options.say(time_shares_in_words(results) + limits_in_words(results))
    else:
        _print(results, by_class, comparison.config.scenario, report)
    if gif and (report or trace):
        output.claim(gif)
    if csv:
        (output.write if report or trace else write_atomically)(csv, to_csv(results))
    if report or gif:
        from leo_nbiot_experiments.report import runs  # matplotlib is slow to import
        from leo_nbiot_experiments.report.answers import Sites
    if report:
        folder, by_site = output.folder, None
        output.write(folder / "results.csv", to_csv(results))
        if len(by_class):
            write_atomically(output.claim(folder / classes.FILE), to_csv(by_class))
        if site_runs:
            by_site = Sites(site_names(comparison.config.scenario, world), site_runs)
        if by_site and writes_sites:
            output.claim(next(p for p in paths_in(folder) if output.was_left(p) or not p.exists()))
            options.say([f"Sites: {write_sites(folder, site_runs, by_site.names)}"])
        whole = runs.evaluation_report(
            comparison.config.scenario, results, samples, folder, by_site
        )
        options.say([f"Report: {whole.write(folder)}"])
    if gif:
        options.say([f"GIF: {write_atomically(gif, runs.pass_gif(comparison, True))}"])
    output.finish()
