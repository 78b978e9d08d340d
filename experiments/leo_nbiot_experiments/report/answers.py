"""The part of a report that answers a mission's own question, for the fleet and for each site."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_env import Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.wording import duration, some_of
from leo_nbiot_env.world.building import build_world, mission_of
from leo_nbiot_env.world.description import where_the_delay_ends
from leo_nbiot_env.world.geometry.timetable import Mission
from leo_nbiot_experiments.evaluation import classes
from leo_nbiot_experiments.evaluation.results import (
    LATENCIES,
    answers,
    cautions,
    is_too_short,
    limits_in_words,
    summarise_measures,
    ties_in_words,
)
from leo_nbiot_experiments.evaluation.sites import SiteRun
from leo_nbiot_experiments.report import figures, globe, maps
from leo_nbiot_experiments.report.formatting import readable
from leo_nbiot_experiments.report.page import Report
from leo_nbiot_experiments.report.samples import Service

_WORST_SITES = 20
_SITE_COLUMNS = (
    *("in_time_share", *LATENCIES, "battery_years_p10", "delivered_share", "unreachable_share"),
    *("passes_per_day", "gap_mean_s", "gap_max_s", "packets"),
)


class Sites(NamedTuple):
    names: Array
    runs: Sequence[SiteRun]


LEFT_OUT = (
    "Battery life leaves out self-discharge, the cold, sensors, paging and answers from an "
    "application, so it is an upper estimate. Capacity leaves out interference, fast fading, "
    "registration and the link to the stations, and takes the satellite to know each device's link."
)


def _target(scenario: Scenario) -> str:
    is_drawn = scenario.draw and scenario.draw.target_delay_s
    return "its mission's target delay" if is_drawn else duration(scenario.target_delay_s)


def question(scenario: Scenario) -> str:
    share = 100 * scenario.service.target_in_time_share
    where = "the ground" if scenario.has_stations else "a satellite"
    return f"Do {share:g}% of the packets reach {where} within {_target(scenario)}?"


def _classes_that_miss(by_class: pd.DataFrame, agent: str, target: float) -> str:
    if "in_time_share" not in by_class:
        return ""
    shares = by_class[by_class["agent"] == agent].groupby("class")["in_time_share"].mean()
    missing = [f"{name} ({one:.1%})" for name, one in shares.sort_values().items() if one < target]
    return f" These classes miss the target: {some_of(missing)}." if missing else ""


def verdicts(scenario: Scenario, results: pd.DataFrame, sites: Sites | None) -> list[str]:
    """The answer to the `question`, for each agent."""
    by_class = classes.class_runs(sites.runs if sites else (), results)
    summary, target = answers(results), scenario.service.target_in_time_share
    if "in_time_share" not in summary:
        return ["This run is too short to tell: no packet had its full time."]
    shown = readable(summary.filter(regex="^in_time_share")).iloc[:, 0]
    found = []
    for row, text in zip(summary.itertuples(), shown, strict=True):
        word = "Yes" if row.in_time_share >= target else "No"
        if abs(row.in_time_share - target) < row.in_time_share_ci95:
            word = "Too close to tell on these seeds"
        word = "Too short to tell" if is_too_short(results, scenario) else word
        whose = f", with the agent {row.agent}" * (len(summary) > 1)
        found.append(f"{word}: {text} do{whose}.{_classes_that_miss(by_class, row.agent, target)}")
    return found + cautions(results, scenario)


def on_delays(scenario: Scenario) -> str:
    delays = (
        "The median and the 95th percentile count those too, and all that have not arrived, so "
        "they can judge a close case otherwise. A run can tell them up to a fifth of its length."
        if scenario.orbits
        else "The median and the 95th percentile are of the packets that arrived."
    )
    return (
        f"A packet is in time if it arrives within {_target(scenario)}. Those born later than that "
        f"before the end are left out of this share. {delays} {where_the_delay_ends(scenario)}."
    )


def _by_agent(runs: Sequence[SiteRun]) -> dict[str, list[SiteRun]]:
    agents = dict.fromkeys(run.agent for run in runs)
    return {agent: [run for run in runs if run.agent == agent] for agent in agents}


def _mean(arrays: Sequence[Array]) -> Array:
    """Place by place, of the values that are known."""
    known = np.sum([np.isfinite(one) for one in arrays], axis=0)
    return np.asarray(np.nansum(arrays, axis=0, dtype=float) / np.where(known, known, np.nan))


def worst_sites(names: Array, runs: Sequence[SiteRun], limit_s: float = np.nan) -> pd.DataFrame:
    """Means over one agent's seeds: the fewest in time first, and of equals the busiest.

    A site that had no packet with its full time comes last, unless the run is too short for any.
    `limit_s` is the longest delay that the runs can tell.
    """
    keys = [key for key in _SITE_COLUMNS if all(key in run.sites for run in runs)]
    means = {key: _mean([run.sites[key] for run in runs]) for key in keys}
    share = means[
        "in_time_share" if np.isfinite(means["in_time_share"]).any() else "delivered_share"
    ]
    worst = np.lexsort((-means["packets"], share))[:_WORST_SITES]
    table = pd.DataFrame({"site": names[worst], **{key: means[key][worst] for key in keys}})
    for key in {*LATENCIES} & {*keys}:
        delays_s = np.array([run.sites[key][worst] for run in runs], float)
        is_told = np.isfinite(delays_s).all(axis=0) | (table["packets"] == 0)
        table[f"{key}_least"] = np.where(
            is_told, np.nan, np.nan_to_num(delays_s, nan=limit_s).mean(0)
        )
    empty = [key for key in keys if key not in LATENCIES and table[key].isna().all()]
    return table.round({"packets": 0}).astype({"packets": int}).drop(columns=empty)


def _add_delay_curves(report: Report, scenario: Scenario, runs: Sequence[SiteRun]) -> None:
    curves = {
        agent: (found[0][0], _mean([shares for _, shares in found]))
        for agent, own in _by_agent(runs).items()
        if (found := [run.arrived_within for run in own if run.arrived_within])
        and any(np.isfinite(shares).any() for _, shares in found)
    }
    if curves:
        caption = "At each delay, of the packets that were born at least that long before the end."
        draw = partial(figures.delay_curves, curves, scenario.target_delay_s)
        report.figure("delay", draw, caption)


def _add_worst_sites(report: Report, sites: Sites, agents: Sequence[str], limit_s: float) -> None:
    runs, count = _by_agent(sites.runs), len(sites.runs[0].sites["devices"])
    report.heading("The worst sites")
    shown = f"The {_WORST_SITES} worst of {count:,} sites" if count > _WORST_SITES else "The sites"
    whose = f" under {agents[0]}" * (len(agents) > 1)
    report.text(f"{shown}{whose}, as means over the seeds. A pass counts while the link closes.")
    report.table(worst_sites(sites.names, runs[agents[0]], limit_s))
    for agent in agents[1:]:
        report.folded_table(f"Under {agent}", worst_sites(sites.names, runs[agent], limit_s))


def _layer_maps(samples: Mapping[str, Service], name: str, mission: Mission | None) -> Figure:
    figure = maps.layer_maps(samples, name)
    if mission:
        globe.add_backdrop(figure.axes[: len(samples)], mission.tracks_deg, mission.stations)
    return figure


def _add_maps(
    report: Report, scenario: Scenario, samples: Mapping[str, Service], seed: int
) -> None:
    mission = build_world(scenario).mission
    for name, layer in maps.LAYERS.items():
        if samples and all(getattr(one, layer.field) is not None for one in samples.values()):
            caption = f"{layer.title} on seed {seed}, by site or, with many, by area."
            caption += f" {globe.backdrop_in_words(mission.stations)}" if mission else ""
            report.figure(f"{name}-map", partial(_layer_maps, samples, name, mission), caption)


def add_answers(
    report: Report,
    scenario: Scenario,
    results: pd.DataFrame,
    samples: Mapping[str, Service],
    sites: Sites | None,
) -> None:
    """`samples` are of the first seed. Of agents that tie, sites and maps show only the first."""
    seed, ties = int(results["seed"].iloc[0]), ties_in_words(results)
    agents = list(results["agent"].unique()[: 1 if ties else None])
    measures = summarise_measures(results)
    report.heading("What arrived")
    found = answers(results)
    of_data = [
        column for column in found if column.startswith(("deliv", "under", "unreach", "drop"))
    ]
    report.table(found.drop(columns=of_data))
    report.text(on_delays(scenario))
    report.table(found[["agent", *of_data]])
    report.items(ties + limits_in_words(results))
    by_class = classes.class_runs(sites.runs if sites else (), results)
    if scenario.draw:
        report.text(f"The delays, sites and maps below are those of seed {seed}'s mission alone.")
        scenario = mission_of(scenario, seed)
        sites = sites and sites._replace(runs=[run for run in sites.runs if run.seed == seed])
    mission = build_world(scenario).mission
    if sites:
        _add_delay_curves(report, scenario, sites.runs)
    report.folded_table("Every measure of the service", measures)
    if len(by_class):
        report.heading("By class")
        report.table(classes.class_answers(by_class))
    if sites:
        _add_worst_sites(report, sites, agents, results["latency_limit_s"].max())
    if sites and scenario.has_stations:
        report.heading("The stations")
        report.text("A contact is one satellite's unbroken time in view.")
        report.table(classes.station_answers(sites.runs))
    if samples or sites:
        report.heading("Maps")
    shown = {agent: samples[agent] for agent in agents if agent in samples}
    _add_maps(report, scenario, shown, seed)
    if sites and mission and mission.stations:
        draw = partial(globe.world_map, sites.runs[0].sites, mission.tracks_deg, mission.stations)
        caption = f"Blue dots are sites. {globe.backdrop_in_words(mission.stations)}"
        report.figure("stations-map", draw, caption)
    if scenario.energy:
        report.heading("Energy")
        report.figure(
            "energy", partial(figures.energy_bars, measures), "The fleet's energy, by state."
        )
