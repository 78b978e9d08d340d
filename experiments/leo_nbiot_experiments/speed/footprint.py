"""Whole runs, each in a process of its own: start-up, memory, scale, packets and orbits."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from leo_nbiot_env import load_scenario
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_experiments.evaluation.comparison import evaluate
from leo_nbiot_experiments.speed.measure import Row, cost, duration, in_turns, timed
from leo_nbiot_experiments.speed.one_run import Cost

_FIRST_STEP = """
import gymnasium
env = gymnasium.make("leo_nbiot_env:LeoNbIot/Weights-v0")
env.reset()
env.step(env.action_space.sample())
"""
_WORLDWIDE: dict[str, Any] = {
    "fleet.devices": 10**6,
    "fleet.latitude_deg": (-90, 90),
    "fleet.longitude_deg": (-180, 180),
}
# A report every five minutes overloads the beams, as the paper's traffic overloads its beam.
_BUSY = {"traffic.periods_s": [300], "traffic.period_shares": [1]}


def _python(*arguments: str, **variables: str) -> str:
    command, environment = [sys.executable, *arguments], {**os.environ, **variables}
    return subprocess.check_output(command, env=environment, text=True)


def _run(preset: str, changes: dict[str, Any], agent: str = "approximate") -> Cost:
    return Cost(*json.loads(_python("-m", Cost.__module__, preset, json.dumps(changes), agent)))


def _memory(measure: str, peak_mb: float, limit_mb: float) -> Row:
    return Row(
        measure, f"{peak_mb:.0f} MB", f"{limit_mb:.0f} MB", round(peak_mb / limit_mb, 2), "below 1"
    )


def _time(measure: str, seconds: float, limit_s: float, target: str = "below 1") -> Row:
    return Row(measure, duration(seconds), duration(limit_s), round(seconds / limit_s, 2), target)


def start_rows(quick: bool) -> Iterator[Row]:
    _python("-c", _FIRST_STEP)  # fills the compile cache
    seconds = min(timed(lambda: _python("-c", _FIRST_STEP)) for _ in range(1 if quick else 3))
    yield _time("import and first step, warm cache; the limit", seconds, 2)
    if not quick:
        with tempfile.TemporaryDirectory() as empty:
            seconds = timed(lambda: _python("-c", _FIRST_STEP, NUMBA_CACHE_DIR=empty))
        yield _time("the same with a cold cache; the limit", seconds, 25)


def scale_rows(quick: bool) -> Iterator[Row]:
    passes = 2 if quick else 20
    _run("small", {})
    one = _run("paper", {"passes": passes})
    ten = _run("paper", {"passes": passes, "fleet.devices": 6_000_000})
    name = f"{passes} passes with 6 million devices; with 600,000"
    yield cost(name, ten.seconds, one.seconds, None)
    each = ten.seconds / ten.candidates, one.seconds / one.candidates
    yield cost("their time for each candidate", *each, 1)
    if one.peak_mb:
        peaks = f"{ten.peak_mb:.0f} MB", f"{one.peak_mb:.0f} MB"
        yield Row("their peak memory", *peaks, round(ten.peak_mb / one.peak_mb, 2), "at most 12×")
        yield _memory("peak memory of paper; the limit", one.peak_mb, 500)


def scorer_rows(quick: bool) -> Iterator[Row]:
    passes = 2 if quick else 480
    ours, peer = (
        _run("paper", {"passes": passes}, name) for name in ("learned-priority", "approximate")
    )
    yield cost(
        f"{passes} passes of paper, learned-priority; approximate", ours.seconds, peer.seconds, 6
    )
    if ours.peak_mb:
        yield _memory("its peak memory; the limit", ours.peak_mb, 600)


def packet_rows(quick: bool) -> Iterator[Row]:
    """Time one episode of `paper` with ever more Poisson packets, which are listed singly."""
    poisson = {"passes": 4, "traffic.arrivals": "poisson", "traffic.period_shares": [1]}
    _run("small", {**poisson, "traffic.periods_s": [3600]})
    packet_s = load_scenario("paper").with_changes({"passes": 4}).end_s * 600_000
    counts = np.array([1, 2]) * (10**6 if quick else 10**7)
    one, two = (
        _run("paper", {**poisson, "traffic.periods_s": [packet_s / n]}) for n in counts.tolist()
    )
    yield cost(f"{two.packets:,} listed packets; {one.packets:,}", two.seconds, one.seconds, 2)
    if one.peak_mb:
        yield _memory(f"peak memory with {one.packets:,}; the limit", one.peak_mb, 1000)


def _write_towns(path: Path) -> None:
    """Write a million devices in 2,000 towns anywhere from 55° S to 70° N, sized by Zipf's law."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 2001)
    south, north = np.sin(np.radians([-55, 70]))
    latitude = np.degrees(np.arcsin(rng.uniform(south, north, len(shares))))
    longitude = rng.uniform(-180, 180, len(shares))
    towns = np.column_stack([latitude, longitude, rng.multinomial(10**6, shares / shares.sum())])
    np.savetxt(path, towns, "%.4f,%.4f,%d", header="lat,lon,count", comments="")


def orbit_rows(quick: bool) -> Iterator[Row]:
    hours = 1 if quick else 24
    _run("constellation", {"fleet.devices": 1000, "orbits.hours": 2})
    paper = _run("paper", {"passes": 4 if quick else 20})
    with tempfile.TemporaryDirectory() as folder:
        _write_towns(towns := Path(folder, "towns.csv"))
        fleets: dict[str, dict[str, Any]] = {
            "in towns": {"fleet": {"file": str(towns)}},
            "evenly spread": _WORLDWIDE,
            "evenly spread and overloaded": _WORLDWIDE | _BUSY,
        }
        runs = [_run("constellation", {"orbits.hours": hours, **one}) for one in fleets.values()]
    for load, run in zip(fleets, runs, strict=True):
        name = f"{hours} h of 24 satellites over a million devices, {load}"
        name += f" ({run.candidates / run.steps:.0f} candidates a step)"
        yield cost(f"{name}: fixed cost of a step; paper's", run.step_s, paper.step_s, None)
        yield cost("its cost for each candidate; paper's", run.candidate_s, paper.candidate_s, None)
        if run.peak_mb:
            took = duration(run.seconds)
            yield _memory(f"its peak memory, in a run of {took}; the limit", run.peak_mb, 2000)


def radio_rows(quick: bool) -> Iterator[Row]:
    changes = {"orbits.hours": 1 if quick else 24}
    for preset in ("iot-ntn", "constellation"):
        _run(preset, {"fleet.devices": 1000, "orbits.hours": 2})
    for load, fleet in {
        "in western Europe": {"fleet.devices": 10**6},
        "worldwide": _WORLDWIDE,
    }.items():
        ours, peer = (_run(preset, changes | fleet) for preset in ("iot-ntn", "constellation"))
        name = f"iot-ntn over a million devices {load}"
        yield cost(f"{name}; the simple radio", ours.seconds, peer.seconds, 3)
        if ours.peak_mb:
            yield _memory("its peak memory; the limit", ours.peak_mb, 1000)


def station_rows(quick: bool) -> Iterator[Row]:
    """Each run builds its world afresh, and takes its measures as `evaluate` does."""
    rng, base = np.random.default_rng(0), load_scenario("iot-ntn")
    with tempfile.TemporaryDirectory() as folder:
        places = np.column_stack([rng.uniform(-60, 60, 20), rng.uniform(-180, 180, 20)])
        np.savetxt(
            file := Path(folder, "stations.csv"), places, "%.2f,%.2f", header="lat,lon", comments=""
        )
        names = map(str, itertools.count())

        def run(stations: Path | None) -> None:
            scenario = base.with_changes({"name": next(names), "orbits.hours": 3 if quick else 24})
            evaluate("approximate", scenario, seeds=[0], stations=stations, workers=1)

        with collected_notes():
            ours_s, peer_s = in_turns(1 if quick else 7, lambda: run(file), lambda: run(None))
    yield cost("iot-ntn with twenty stations; with none", ours_s, peer_s, 1.1)
