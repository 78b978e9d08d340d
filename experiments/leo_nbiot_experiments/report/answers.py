"""The part of a report that answers a mission's own question, for the fleet and for each site."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leo_nbiot_env import Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world.building import build_world, mission_of
from leo_nbiot_env.world.description import where_the_delay_ends
from leo_nbiot_env.world.geometry.timetable import Mission
from leo_nbiot_experiments.evaluation.results import (
    answers,
    limits_in_words,
    summarise_measures,
    ties_in_words,
)
from leo_nbiot_experiments.evaluation.sites import SiteRun
from leo_nbiot_experiments.report import figures, globe, maps
from leo_nbiot_experiments.report.page import Report
from leo_nbiot_experiments.report.samples import Service

_WORST_SITES = 20
_SITE_COLUMNS = (
    *("in_time_share", "delay_median_s", "delay_p95_s", "battery_years_p10", "delivered_share"),
    *("passes_per_day", "pass_mean_s", "gap_mean_s", "gap_max_s", "packets"),
)


class Sites(NamedTuple):
    names: Array
    runs: Sequence[SiteRun]


def on_delays(scenario: Scenario) -> str:
    is_drawn = scenario.draw and scenario.draw.target_delay_s
    target = "its mission's target delay" if is_drawn else duration(scenario.target_delay_s)
    return (
        f"A packet is in time if it arrives within {target}. Those born "
        "later than that before the end are left out of this share. The median and the 95th "
        f"percentile are of the packets that arrived. {where_the_delay_ends(scenario)}."
    )


def _by_agent(runs: Sequence[SiteRun]) -> dict[str, list[SiteRun]]:
    agents = dict.fromkeys(run.agent for run in runs)
    return {agent: [run for run in runs if run.agent == agent] for agent in agents}


def _mean(arrays: Sequence[Array]) -> Array:
    """Place by place, of the values that are known."""
    known = np.sum([np.isfinite(one) for one in arrays], axis=0)
    return np.asarray(np.nansum(arrays, axis=0, dtype=float) / np.where(known, known, np.nan))


def worst_sites(names: Array, runs: Sequence[SiteRun]) -> pd.DataFrame:
    """Means over one agent's seeds: the fewest in time first, and of equals the busiest.

    A site that had no packet with its full time comes last, unless the run is too short for any.
    """
    keys = [key for key in _SITE_COLUMNS if all(key in run.sites for run in runs)]
    means = {key: _mean([run.sites[key] for run in runs]) for key in keys}
    share = means[
        "in_time_share" if np.isfinite(means["in_time_share"]).any() else "delivered_share"
    ]
    worst = np.lexsort((-means["packets"], share))[:_WORST_SITES]
    table = pd.DataFrame({"site": names[worst], **{key: means[key][worst] for key in keys}})
    return table.round({"packets": 0}).astype({"packets": int}).dropna(axis=1, how="all")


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


def _add_worst_sites(report: Report, sites: Sites, agents: Sequence[str]) -> None:
    runs, count = _by_agent(sites.runs), len(sites.runs[0].sites["devices"])
    report.heading("The worst sites")
    shown = f"The {_WORST_SITES} worst of {count:,} sites" if count > _WORST_SITES else "The sites"
    report.text(f"{shown} under {agents[0]}, as means over the seeds.")
    report.table(worst_sites(sites.names, runs[agents[0]]))
    for agent in agents[1:]:
        report.folded_table(f"Under {agent}", worst_sites(sites.names, runs[agent]))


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
    agents, measures = (
        list(results["agent"].unique()[: 1 if ties else None]),
        summarise_measures(results),
    )
    report.heading("What arrived")
    found = answers(results)
    of_data = [column for column in found if column.startswith(("delivered", "waiting", "dropped"))]
    report.table(found.drop(columns=of_data))
    report.text(on_delays(scenario))
    report.table(found[["agent", *of_data]])
    report.items(ties + limits_in_words(results))
    if scenario.draw:
        report.text(f"The delays, sites and maps below are those of seed {seed}'s mission alone.")
        scenario = mission_of(scenario, seed)
        sites = sites and sites._replace(runs=[run for run in sites.runs if run.seed == seed])
    mission = build_world(scenario).mission
    if sites:
        _add_delay_curves(report, scenario, sites.runs)
    report.folded_table("Every measure of the service", measures)
    if sites:
        _add_worst_sites(report, sites, agents)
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
