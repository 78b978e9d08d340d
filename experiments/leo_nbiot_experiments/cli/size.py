"""`leo-nbiot size`."""

import json
import shlex
import textwrap
from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

from leo_nbiot_env import Scenario
from leo_nbiot_env.errors import require
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world import description
from leo_nbiot_experiments.cli import options
from leo_nbiot_experiments.evaluation.comparison import prepare
from leo_nbiot_experiments.report.console import WIDTH, print_table, show
from leo_nbiot_experiments.sizing import search

_LEAST_GAIN = 0.5


def _assignments(settings: Mapping[str, Any]) -> list[str]:
    """As `--set` takes them."""
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]


def _as_options(settings: Mapping[str, Any]) -> str:
    return " ".join(f"--set {shlex.quote(one)}" for one in _assignments(settings))


def _print_json(found: search.Sizing) -> None:
    remedies = [
        {
            "change": row.change,
            "settings": _assignments(row.settings),
            "in_time_share": row.in_time_share,
        }
        for row in found.remedies.itertuples()
    ]
    answer = {"in_time_share": found.in_time_share, "most_devices": found.most_devices}
    show(json.dumps(answer | {"remedies": remedies, "notes": found.notes}, indent=1))


def _print(found: search.Sizing, scenario: Scenario) -> None:
    target, width = scenario.service.target_in_time_share, found.in_time_share_ci95
    interval = f" ± {width:.1%}" if width == width else ""
    digits = 1 if abs(found.in_time_share - target) > 0.001 else 3
    show(
        f"{found.in_time_share:.{digits}%}{interval} of the packets arrive within "
        f"{duration(scenario.target_delay_s)}, so the target of {100 * target:g}% is "
        f"{'met' if found.in_time_share >= target else 'missed'}."
    )
    if found.most_devices:
        show(f"It is met with up to {found.most_devices:,} devices of this mix:")
        show(f"  {_as_options(found.most_settings)}")
    show("")
    if len(found.remedies):
        title = "One change at a time, best first, with its gain in percentage points"
        print_table(found.remedies.drop(columns="settings"), title)
        if found.remedies["gain"][0] >= _LEAST_GAIN:
            show(f"The first is:\n  {_as_options(found.remedies['settings'][0])}")
        else:
            show(f"None of these changes gains even {_LEAST_GAIN:g} points.")
    for note in found.notes:
        show(textwrap.fill(f"{note}.", WIDTH))


def size(
    scenario: options.Scenario = None,
    in_time: Annotated[
        float | None,
        Option(help="The share of packets that must be in time. Default: the scenario's, or 0.95."),
    ] = None,
    agent: Annotated[str, Option(help="As for evaluate.")] = "approximate",
    seeds: options.Seeds = "0-1",
    changes: options.Changes = None,
    passes: options.Passes = None,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON object.")] = False,
    out: options.Out = None,
    workers: options.Workers = None,
    dask: options.Dask = None,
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
    """Find which single change gains most and, if the target is met, the largest fleet that does.

    Runs are stored at once; a rerun does only what is missing.
    """
    if dask:
        require("distributed", "cluster")
    options.import_all(imports)
    target = {} if in_time is None else {"service.target_in_time_share": in_time}
    comparison = prepare(
        [agent],
        scenario,
        seeds=options.seed_list(seeds),
        changes=options.changes_of(changes) | target,
        trust_code=trust_code,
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
    options.say(description.in_words(comparison.config.scenario, comparison.seeds))
    found = search.size(search.Runs(comparison, out or options.OUTPUT / "size", workers, dask))
    if as_json:
        _print_json(found)
    else:
        _print(found, comparison.config.scenario)
