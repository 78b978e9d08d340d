"""`iot-ntn` under overload: how good its load control is, and what more carriers buy."""

from itertools import product
from typing import Any

import pandas as pd

from leo_nbiot_agents import make_agent
from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.reproduce.study import SEARCH_SEED, Study
from leo_nbiot_experiments.sweeps.runner import task_for
from leo_nbiot_experiments.sweeps.task import Task

_POWER = "link.eirp_dbw_per_mhz"
_OVERLOADING_DEVICES = {21.45: 150_000, 34: 300_000}  # by the downlink's power
_DEVICES = (50_000, 100_000, 200_000, 400_000, 800_000, 1_600_000, 3_200_000)
_CARRIERS_DEVICES = 200_000
_PREAMBLE_LOADS, _DOWNLINK_LOADS = (0.3, 0.45, 0.6, 0.8, 1.2, 3), (1, 2, 3, 6)


def _task(scenario: Scenario, changes: dict[str, Any], seed: int, **labels: Any) -> Task:
    return task_for(make_agent("approximate"), scenario.with_changes(changes), seed, **labels)


def _throughputs(study: Study, preset: Scenario) -> pd.DataFrame:
    with_backlog = preset.with_changes({"traffic.head_start_s": 7200})
    tasks = [
        _task(with_backlog, {_POWER: power, "fleet.devices": count}, study.seeds[0], eirp=power)
        for power, count in product(_OVERLOADING_DEVICES, _DEVICES[: 2 if study.quick else None])
    ]
    return study.run("Overload", tasks)[["eirp", "devices", "throughput_kbps", "delivered_share"]]


def _targets(study: Study, preset: Scenario) -> pd.DataFrame:
    """The best targets are found on one seed, and meet the defaults on the others."""

    def task(seed: int, power: float, targets: tuple[float | None, ...], kind: str) -> Task:
        loads = dict(zip(("target_preamble_load", "target_downlink_load"), targets, strict=True))
        changes = {_POWER: power, "fleet.devices": _OVERLOADING_DEVICES[power], "access": loads}
        return _task(preset, changes, seed, eirp=power, targets=f"{kind}: {targets}")

    grid = list(product(_PREAMBLE_LOADS, _DOWNLINK_LOADS))[:: 12 if study.quick else 1]
    tasks = []
    for power in _OVERLOADING_DEVICES:
        tried = study.run("Targets", [task(SEARCH_SEED, power, one, "tried") for one in grid])
        chosen = {"default": (None, None), "best": grid[int(tried["return"].argmax())]}
        tasks += [task(s, power, one, kind) for kind, one in chosen.items() for s in study.seeds]
    runs = study.run("The best targets", tasks)
    return summarise(runs, by=("eirp", "targets"), columns=("return", "throughput_kbps"))


def _carriers(study: Study, preset: Scenario) -> pd.DataFrame:
    loaded = preset.with_changes(
        {"fleet.devices": _CARRIERS_DEVICES, "orbits.hours": 1 if study.quick else 6}
    )
    tasks = [
        _task(
            loaded,
            {"radio.carriers": count, "downlink.shares_power": shares},
            seed,
            carriers=count,
            shares_power=shares,
        )
        for count, shares in ((1, False), (2, False), (4, False), (2, True), (4, True))
        for seed in study.seeds[: 1 if study.quick else 3]
    ]
    runs = study.run("Carriers", tasks)
    measures = ("in_time_share", "delivered_share", "battery_years_median")
    return summarise(runs, by=("carriers", "shares_power"), columns=measures)


def run(study: Study) -> None:
    preset = load_scenario("iot-ntn").with_changes({"orbits.hours": 0.25 if study.quick else 2})
    report = study.report
    report.heading("iot-ntn under overload")
    report.text("With two hours' backlog, for ever larger fleets and two powers of the downlink.")
    report.table(_throughputs(study, preset), "overload")
    report.text("The default targets of load control, beside the best of a grid.")
    report.table(_targets(study, preset), "load-control")
    report.text(f"More carriers for {_CARRIERS_DEVICES:,} devices.")
    report.table(_carriers(study, preset), "carriers")
