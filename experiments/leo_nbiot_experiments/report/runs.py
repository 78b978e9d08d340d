"""The reports of `evaluate` and `sweep`, and the GIF of a pass."""

import io
import json
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from leo_nbiot_agents.agent import runs_of
from leo_nbiot_agents.env_maker import core_of
from leo_nbiot_agents.player import Player, rewards_of
from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_env.envs.actions.weights import WEIGHT_NAMES
from leo_nbiot_env.envs.config import FUNCTIONS
from leo_nbiot_env.scenario.toml_file import to_toml
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_env.world import description
from leo_nbiot_env.world.building import build_world
from leo_nbiot_experiments.evaluation import fronts
from leo_nbiot_experiments.evaluation.comparison import Comparison
from leo_nbiot_experiments.evaluation.lineup import PREFERENCE_COLUMNS, SERVICE_PREFERENCE_COLUMNS
from leo_nbiot_experiments.evaluation.results import (
    COUNTS,
    SCORES,
    answers,
    check_one_setting,
    comparison_in_words,
    kpis_of,
    packing_in_words,
    paired_differences,
    settings_of,
    summarise,
    summarise_measures,
    summarise_with_settings,
    time_shares_in_words,
)
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.report import figures
from leo_nbiot_experiments.report.answers import (
    LEFT_OUT,
    Sites,
    add_answers,
    on_delays,
    question,
    verdicts,
)
from leo_nbiot_experiments.report.formatting import label
from leo_nbiot_experiments.report.page import Report
from leo_nbiot_experiments.report.samples import Service

INTERVALS = (
    "Means over seeds and any training runs, ± the half width of the 95% interval by Student's t."
)
THROUGHPUT_SCALE = (
    "The return counts throughput as a share of 10 kbit/s for each 15 kHz, so it can fall when the "
    "band grows."
)
_ON_VARIED_DELAYS = (
    "A packet is in time if it arrives within its run's target delay: at a station if that run has "
    "any, and else at the satellite."
)
_NAMES = ("trade-offs", "kpis", "simplex-[0-9]*", "*-map", "energy", "service", "delay")
FIGURES = [f"{name}.{kind}" for name in _NAMES for kind in ("png", "pdf")]  # of either report
_IN_A_SWEEP = ("in_time", "latency", "delay", "battery_years_p10")
_MOST_FRAMES = 40
_MOST_BARS = 24
_MOST_FOLDED = 200


def _without_folders(lines: list[str], scenario: Scenario) -> list[str]:
    """Whoever is handed the report does not have them."""
    for path in scenario.files.values():
        lines = [line.replace(str(path), path.name) for line in lines]
    return lines


def _warnings(scenario: Scenario) -> list[str]:
    return _without_folders([f"Warning: {one}" for one in build_world(scenario).warnings], scenario)


def _add_description(report: Report, scenario: Scenario, varied: Sequence[str]) -> None:
    report.heading("What was simulated")
    if varied:
        report.text(f"At the first values of {', '.join(varied)}:")
    report.items(_without_folders(description.in_words(scenario), scenario) + _warnings(scenario))


def front_points(results: pd.DataFrame) -> pd.DataFrame:
    """Return the KPIs of each agent at each preference, with their intervals."""
    return summarise(results, ["agent", *fronts.preference_columns(results)], kpis_of(results))


def _add_scores(report: Report, results: pd.DataFrame) -> None:
    summary, keys = summarise_with_settings(results), kpis_of(results)
    report.heading("The KPIs and the return")
    if "hypervolume" in summary:
        draw = partial(figures.front, front_points(results), keys)
        report.figure("front", draw, "A point for each preference, as a mean over the seeds.")
        weighing = f"The KPIs and the return are means over the preferences. {fronts.IN_WORDS}"
    else:
        weighed = zip(keys, results[fronts.preference_columns(results)].iloc[0], strict=False)
        weighing = (
            f"The return weighs {', '.join(f'{label(k).lower()} by {w:.3g}' for k, w in weighed)}."
        )
    report.text(weighing + f" {THROUGHPUT_SCALE}" * (keys == KPI_KEYS))
    report.table(summary, "summary")
    report.items(comparison_in_words(results))
    bars = partial(figures.kpi_bars, summary, summary["agent"], keys)
    report.figure("kpis", bars, "The three KPIs by agent.")
    if len(summary) > 1:
        report.text(f"The difference from {summary['agent'][0]}, seed by seed:")
        report.table(paired_differences(results, summary["agent"][0]))


def evaluation_report(
    scenario: Scenario,
    results: pd.DataFrame,
    samples: Mapping[str, Service],
    folder: Path,
    sites: Sites | None = None,
) -> Report:
    """A mission leads with its own question, and the strip with the KPIs."""
    seeds = results["seed"].unique().tolist()
    report = Report(f"Evaluation on {scenario.name}")
    if scenario.orbits:
        report.heading(question(scenario))
        report.items(verdicts(scenario, results, sites))
        report.text(LEFT_OUT)
    report.items(_warnings(scenario))
    first, *others = seeds
    listed = f"{INTERVALS} Seeds: {', '.join(map(str, seeds))}."
    report.text(listed if others else f"This is one run, on seed {first}.")
    if scenario.strip:
        _add_scores(report, results)
    add_answers(report, scenario, results, samples, sites)
    if scenario.orbits:
        _add_scores(report, results)
    report.heading("What was simulated")
    report.items(_without_folders(description.in_words(scenario, seeds), scenario))
    for key in filter(results.__contains__, FUNCTIONS):
        report.text(f"The {key} is that of the function {results[key].iloc[0]}.")
    report.listing("scenario.toml", to_toml(scenario, folder, used_only=True))
    return report


def write_report(results: pd.DataFrame, folder: str | Path) -> Path:
    """Write the results of `evaluate`, their report and its figures, and return the report's path.

    Each figure is saved as a PNG and as a PDF of a journal's column. Files that this replaces are
    kept in `earlier/`. The maps and the tables by site need the episodes, so only the command has
    them. A table that has lost its scenario, as one from `read_results` has, gets only its KPIs and
    its measures.
    """
    check_one_setting(results)
    if stored := results.attrs.get("scenario"):
        report = evaluation_report(load_scenario(json.loads(stored)), results, {}, Path(folder))
    else:
        report = Report("Evaluation")
        report.text(INTERVALS)
        _add_scores(report, results)
        report.folded_table("Every measure of the service", summarise_measures(results))
    report.data("results", results)
    return report.write(Path(folder))


def _is_one_target(varied: Sequence[str]) -> bool:
    return not any(
        key.startswith(("service.", "traffic.deadline", "ground.file")) for key in varied
    )


def _telling(results: pd.DataFrame, by: list[str]) -> list[str]:
    """A sweep's one agent need not be named in every row."""
    return by[1:] if by[1:] and results["agent"].nunique() == 1 else by


def _with_settings(
    played: pd.DataFrame, results: pd.DataFrame, by: list[str], columns: Sequence[str]
) -> pd.DataFrame:
    """Summarise `_swept`'s results, with the time shares and any weights that it lacks."""
    rows = results.groupby(by, sort=False, dropna=False).ngroup()
    summary = summarise(results, by, list(dict.fromkeys([*kpis_of(results), *columns])))
    is_shown = {*WEIGHT_NAMES} <= {*by} and results[[*WEIGHT_NAMES]].notna().all(axis=None)
    settings = settings_of(played.assign(row=rows), ["row"])
    return summary.join(settings.drop(columns=["weights"] if is_shown else []))


def sweep_notes(results: pd.DataFrame, varied: Sequence[str]) -> list[str]:
    widens = any(key.startswith(("radio.carriers", "radio.subcarrier")) for key in varied)
    scale = [THROUGHPUT_SCALE] * (widens and kpis_of(results) == KPI_KEYS)
    return packing_in_words(results) + time_shares_in_words(results) + scale


def sweep_answers(results: pd.DataFrame, scenario: Scenario, varied: Sequence[str]) -> pd.DataFrame:
    """Return a row for each setting: on a mission its answers, and on the strip its KPIs."""
    played, (by, results) = results, _swept(results, varied)
    by = _telling(results, by)
    if scenario.strip:
        return _with_settings(played, results, by, SCORES).drop(columns=COUNTS, errors="ignore")
    table = answers(results, by)
    table = table[[name for name in table if name in by or name.startswith(_IN_A_SWEEP)]]
    if "in_time_share" in table:
        target = table.get("service.target_in_time_share", scenario.service.target_in_time_share)
        table.insert(len(by), "target_met", np.where(table["in_time_share"] >= target, "yes", "no"))
    return table


def _add_service(
    report: Report, scenario: Scenario, results: pd.DataFrame, by: list[str], varied: Sequence[str]
) -> None:
    service, is_one_target = summarise_measures(results, by), _is_one_target(varied)
    target = scenario.service.target_in_time_share if scenario.orbits else None
    report.heading(question(scenario) if target and is_one_target else "Service")
    table = sweep_answers(results, scenario, varied) if target else answers(results, by)
    if "target_met" in table:
        met = (table["target_met"] == "yes").sum()
        report.text(f"The target is met with {met} of the {len(table)} settings. {LEFT_OUT}")
    for setting in [key for key in varied if key in by and results[key].dtype.kind in "if"][:1]:
        others = [column for column in by if column != setting]
        if len(service[others].drop_duplicates()) <= len(figures.COLOURS):
            draw = partial(figures.service_curves, service, setting, others, target)
            marks = (
                " The dashed line is the target, and a delay that a run cannot tell has no point."
            )
            report.figure("service", draw, f"Service by {setting}.{marks * bool(target)}")
    report.table(table)
    report.text(on_delays(scenario) if is_one_target else _ON_VARIED_DELAYS)
    report.folded_table("Every measure of the service", service.head(_MOST_FOLDED))
    report.data("service", service)


def _swept(results: pd.DataFrame, varied: Sequence[str]) -> tuple[list[str], pd.DataFrame]:
    """Return the columns that the sweep varied, and the results without weights that agents chose.

    Weights are a setting only for an agent that ran at several, all else being equal.
    """
    others = [*PREFERENCE_COLUMNS, *SERVICE_PREFERENCE_COLUMNS, *varied]
    others = [column for column in others if column in results and results[column].nunique() > 1]
    is_set = results.duplicated(["agent", "run", "seed", *others], keep=False)
    results = results.assign(**{name: results[name].where(is_set) for name in WEIGHT_NAMES})
    weights = [name for name in WEIGHT_NAMES if results[name].nunique() > 1]
    return ["agent", *weights, *others], results


def sweep_report(
    results: pd.DataFrame,
    scenario: Scenario,
    varied: Sequence[str],
    folder: Path,
    first: Scenario | None = None,
) -> Report:
    """`first` is the scenario at the first of the varied values."""
    report = Report(f"Sweep on {scenario.name}")
    played, (by, results) = results, _swept(results, varied)
    keys, summary = kpis_of(results), _with_settings(played, results, by, SCORES)
    if scenario.orbits:
        _add_service(report, first or scenario, results, by, varied)
    report.text(f"{len(results):,} runs. {INTERVALS}")
    report.heading("The KPIs")
    apart = [column for column in by if column in varied]  # which are no points of one front
    if scenario.strip and keys == KPI_KEYS:  # which hardly move on a mission
        caption = "Throughput against fairness, a point for each setting."
        report.figure("trade-offs", partial(figures.trade_offs, summary, apart), caption)
    if len(summary) <= _MOST_BARS:
        names = [
            ", ".join(
                f"{cell:g}" if isinstance(cell, float) else str(cell)
                for cell in row
                if pd.notna(cell)
            )
            for row in summary[_telling(results, by)].to_numpy()
        ]
        report.figure(
            "kpis", partial(figures.kpi_bars, summary, names, keys), f"The KPIs by {', '.join(by)}."
        )
    others = [column for column in by if column not in WEIGHT_NAMES]
    for number, (setting, rows) in enumerate(summary.groupby(others, sort=False), 1):
        if number <= 6 and all(
            column in rows and rows[column].nunique() > 2 for column in WEIGHT_NAMES
        ):
            caption = f"The KPIs over the weights, by {', '.join(others)}."
            title = ", ".join(map(str, setting))
            report.figure(
                f"simplex-{number}", partial(figures.simplex_maps, rows, title=title), caption
            )
    report.heading("All settings")
    report.table(summary, "summary")
    report.items(sweep_notes(played, varied))
    if scenario.strip:
        _add_service(report, first or scenario, results, by, varied)
    _add_description(report, first or scenario, varied)
    report.data("results", played)
    report.listing("scenario.toml", to_toml(scenario, folder, used_only=True))
    return report


def pass_gif(comparison: Comparison, progress: bool) -> bytes:
    """Draw the first agent's last pass over a strip, or the first phases of a mission."""
    config, scenario = comparison.config, comparison.config.scenario
    player = Player.of(runs_of(next(iter(comparison.agents.values())))[0], config)
    env = player.env(config)
    core = core_of(env)
    core.render_mode = "rgb_array"
    env.reset(seed=comparison.seeds[0])  # which may draw the mission
    steps = core.episode_steps
    length = -(-steps // scenario.strip_passes) if scenario.strip else min(steps, _MOST_FRAMES)
    first = steps - length if scenario.strip else 0
    due, frames = list(range(first, first + length, -(-length // _MOST_FRAMES))), []
    with progress_bar("Drawing", len(due), progress) as advance:
        for _ in rewards_of(player.agent, env, config, comparison.seeds[0]):
            if passed := [step for step in due if step < core.steps_taken]:
                frames.append(Image.fromarray(core.render()).quantize(128))
                due = due[len(passed) :]
                advance(len(passed))
            if not due:
                break
    frames = frames or [Image.fromarray(core.render())]  # a wrapper ended the episode before
    file = io.BytesIO()
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=160, loop=0)
    return file.getvalue()
