"""Choose and run the benchmarks."""

import platform
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.threads import usable_cores
from leo_nbiot_env.errors import unknown
from leo_nbiot_experiments.progress import progress_bar
from leo_nbiot_experiments.speed import footprint, reading, solvers, stepping
from leo_nbiot_experiments.speed.measure import Row


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {usable_cores()} cores, {software}"


def run(parts: Sequence[str] | None, quick: bool, instances: Path | None = None) -> list[Row]:
    known: dict[str, Callable[[bool], Iterator[Row]]] = {
        "exact": partial(solvers.exact_rows, file=instances),
        "step": stepping.step_rows,
        "run": stepping.run_rows,
        "vector": stepping.vector_rows,
        "ppo": stepping.ppo_rows,
        "mission": stepping.mission_rows,
        "scoring": stepping.scoring_rows,
        "scorer": footprint.scorer_rows,
        "scale": footprint.scale_rows,
        "packets": footprint.packet_rows,
        "start": footprint.start_rows,
        "fleet": reading.fleet_rows,
        "trace": reading.trace_rows,
        "orbits": footprint.orbit_rows,
        "radio": footprint.radio_rows,
        "stations": footprint.station_rows,
    }
    for part in parts or ():
        if part not in known:
            raise InputError(unknown("part", part, known))
    rows: list[Row] = []
    with progress_bar("Measuring", len(parts or known)) as advance:
        for part in parts or known:
            rows += known[part](quick)
            advance(1)
    return rows
