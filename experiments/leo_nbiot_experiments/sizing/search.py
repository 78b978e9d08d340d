"""Run a mission as it is, with each remedy, and with ever more devices, all on the same seeds."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world.building import build_world
from leo_nbiot_experiments.evaluation import lineup
from leo_nbiot_experiments.evaluation.comparison import Comparison
from leo_nbiot_experiments.evaluation.intervals import half_width
from leo_nbiot_experiments.evaluation.results import cautions_on_time
from leo_nbiot_experiments.sizing import remedies
from leo_nbiot_experiments.sweeps.runner import run_tasks
from leo_nbiot_experiments.sweeps.task import Setup, Task, new_task

_GROWTH = 4  # of the fleet, until the target is missed
_PRECISION = 1.04  # the fleets that meet and miss it lie within this ratio
_CLEARLY_MORE = 1.25  # of a gain


class Sizing(NamedTuple):
    in_time_share: float
    in_time_share_ci95: float
    most_devices: int | None  # if the target is met, and a fleet was found that misses it
    most_settings: dict[str, Any]  # those that give so many
    remedies: pd.DataFrame  # best first: `change`, `settings`, `in_time_share` and `gain`
    notes: list[str]


class Runs:
    """These are one agent's runs, which are stored as a sweep's are."""

    def __init__(
        self, comparison: Comparison, folder: Path, workers: int | None, dask: str | None
    ) -> None:
        (self.agent,), self.config = comparison.agents.values(), comparison.config
        self.scenario, self.seeds = self.config.scenario, comparison.seeds
        self._where = folder, workers, dask

    def tasks(self, settings: Mapping[str, Any]) -> list[Task]:
        """Settings that cannot work are refused."""
        config = self.config.with_settings(scenario=self.scenario.with_changes(settings))
        with collected_notes():  # the warnings of a scenario that the user has not asked for
            build_world(config.scenario)
        setup, about = Setup.of(self.agent, config), lineup.describe(self.agent, config)
        return [
            new_task(setup, seed, {"agent": self.agent.name, "seed": seed, **about})
            for seed in self.seeds
        ]

    def results(self, label: str, tasks: Sequence[Task]) -> pd.DataFrame:
        return run_tasks(tasks, *self._where, True, label).astype({"in_time_share": float})

    def shares(self, label: str, groups: Sequence[list[Task]]) -> list[pd.Series]:
        """For each group of `tasks`, return every seed's share in time."""
        shares = self.results(label, [task for one in groups for task in one])["in_time_share"]
        count = len(self.seeds)
        return [shares[n : n + count].reset_index(drop=True) for n in range(0, len(shares), count)]


def _try_remedies(runs: Runs, before: pd.Series, notes: list[str]) -> pd.DataFrame:
    tried = []
    for remedy in remedies.remedies(runs.scenario):
        try:
            if remedy.settings:
                tried.append((remedy, runs.tasks(remedy.settings)))
            else:
                notes.append(f"Not tried: {remedy.change}")
        except InputError as error:
            notes.append(f"Not tried: {remedy.change}, since {error}")
    shares = runs.shares("Remedies", [tasks for _, tasks in tried]) if tried else []
    rows = [
        (*remedy, own.mean(), 100 * (own - before).mean(), 100 * half_width(own - before))
        for (remedy, _), own in zip(tried, shares, strict=True)
    ]
    columns = ["change", "settings", "in_time_share", "gain", "gain_ci95"]
    table = pd.DataFrame(rows, columns=columns)
    is_double = table["change"] == remedies.BOTH_WAYS  # listed only if no single one will do
    for row in table[is_double].itertuples():
        if row.gain <= _CLEARLY_MORE * table["gain"][~is_double].max():
            notes.append(f"{row.change} is two changes at once, and gives {row.in_time_share:.1%}")
            table = table[~is_double]
    return table.sort_values("in_time_share", ascending=False, kind="stable", ignore_index=True)


def _fleet_of(scenario: Scenario, devices: int) -> dict[str, Any]:
    """Return the settings for so many devices of the same mix."""
    if not scenario.fleet.file:
        return {"fleet.devices": devices}
    scale = scenario.fleet.count_scale * devices / build_world(scenario).devices
    return {"fleet.count_scale": float(f"{scale:.9g}")}


def most_that_meet(meets: Callable[[int], bool], devices: int) -> int:
    """Search by bisection, from a number of devices that meets the target."""
    missing = _GROWTH * devices
    while meets(missing):
        devices, missing = missing, _GROWTH * missing
    while missing > max(_PRECISION * devices, devices + 1):
        middle = round(math.sqrt(devices * missing))
        devices, missing = (middle, missing) if meets(middle) else (devices, middle)
    return devices


def _most_devices(runs: Runs, notes: list[str]) -> int | None:
    scenario, met = runs.scenario, [build_world(runs.scenario).devices]
    if scenario.traffic.file:
        notes.append("The most devices are not sought, since a packet log fixes the fleet")
        return None

    def meets(devices: int) -> bool:
        (shares,) = runs.shares(f"{devices:,} devices", [runs.tasks(_fleet_of(scenario, devices))])
        is_met = bool(shares.mean() >= scenario.service.target_in_time_share)
        met.extend([devices] * is_met)
        return is_met

    try:
        return most_that_meet(meets, met[0])
    except InputError as error:
        notes.append(f"{max(met):,} devices meet the target. More could not be tried: {error}")
        return None


def _check(scenario: Scenario) -> None:
    if not scenario.orbits or scenario.draw:
        raise InputError(
            "size needs one mission on orbits, such as --scenario iot-ntn. Of a scenario that "
            "draws its missions, `scenario show --seed` writes one"
        )
    if build_world(scenario).settings.end_s <= scenario.target_delay_s:
        raise InputError(
            f"the run is no longer than the target delay of {duration(scenario.target_delay_s)}, "
            "so no packet has its full time: add hours"
        )


def size(runs: Runs) -> Sizing:
    """The target is the scenario's `service.target_in_time_share`."""
    _check(scenario := runs.scenario)
    results = runs.results("As it is", runs.tasks({}))
    before = results["in_time_share"]
    notes = [one.removesuffix(".") for one in cautions_on_time(results, scenario)]
    if before.isna().any():
        raise InputError("on some seeds no packet had its full time: add hours or devices")
    table = _try_remedies(runs, before, notes)
    is_met = before.mean() >= scenario.service.target_in_time_share
    if not is_met and not (table["in_time_share"] >= scenario.service.target_in_time_share).any():
        notes.append("No single change meets the target: apply the first, and run size again")
    if never := results["unreachable_share"].mean():
        notes.append(f"{never:.1%} of the data can never arrive as it is, and evaluate says why")
    if scenario.has_stations:
        (direct,) = runs.shares("Without the wait for a station", [runs.tasks({"ground": None})])
        notes.append(f"With a station always in view, {direct.mean():.1%} would be in time")
    most = _most_devices(runs, notes) if is_met else None
    settings = _fleet_of(scenario, most) if most else {}
    return Sizing(before.mean(), half_width(before), most, settings, table, notes)
