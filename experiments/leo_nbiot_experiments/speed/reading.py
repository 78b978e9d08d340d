"""The readers of fleets and traces against `pandas.read_csv`."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.scenario.readers.fleet import read_fleet
from leo_nbiot_env.scenario.readers.ids import IdColumn, Roster
from leo_nbiot_env.scenario.readers.trace import Span, read_packets
from leo_nbiot_env.scenario.sections import Traffic
from leo_nbiot_experiments.speed.measure import Row, cost, in_turns, timed


def _fleet(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "site": [f"Site {number}" for number in range(rows)],
            "lat": rng.uniform(-80, 80, rows).round(5),
            "lon": rng.uniform(-180, 180, rows).round(5),
            "count": rng.integers(1, 9, rows),
            "period_min": rng.choice([15, 60, 1440], rows),
        }
    )


def _peak_mb(read: Callable[[], object]) -> float:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _memory_row(whole_mb: float, part_mb: float) -> Row:
    shown = (f"{whole_mb:.0f} MB", f"{part_mb:.0f} MB", round(whole_mb / part_mb, 2))
    return Row("its peak memory; that of a quarter of the rows", *shown, "at most about 4×")


def fleet_rows(quick: bool) -> Iterator[Row]:
    rows = 100_000 if quick else 1_000_000
    fleet = _fleet(rows)
    untidy = fleet.assign(lat=fleet["lat"].mask(fleet.index % 1000 == 7))
    untidy.loc[rows] = ["Total", np.nan, np.nan, fleet["count"].sum(), 0]
    forms = {
        "positions alone": (fleet[["lat", "lon"]], {}),
        "names, counts and periods": (fleet, {}),
        "those with semicolons, decimal commas, gaps and totals": (
            untidy,
            {"sep": ";", "decimal": ","},
        ),
    }
    with tempfile.TemporaryDirectory() as folder, collected_notes():
        path, quarter = Path(folder, "fleet.csv"), Path(folder, "quarter.csv")
        for name, (table, options) in forms.items():
            table.to_csv(path, index=False, **options)
            times = in_turns(3, partial(read_fleet, path), partial(pd.read_csv, path, **options))
            yield cost(f"a fleet of {rows:,} rows, {name}; pandas.read_csv", times[0], times[1], 3)
        untidy[: rows // 4].to_csv(quarter, index=False, **options)
        whole_mb, part_mb = (_peak_mb(partial(read_fleet, one)) for one in (path, quarter))
    yield _memory_row(whole_mb, part_mb)


def _write_log(path: Path, rows: int, euis: Array) -> None:
    """Write a day of uplinks, of which every tenth row is one that a second gateway heard."""
    rng = np.random.default_rng(0)
    uplink = np.arange(rows) - (np.arange(rows) % 10 == 1)
    times = np.datetime64("2026-04-10", "ms") + np.sort(rng.integers(86_400_000, size=rows))[uplink]
    columns = {
        "dev_eui": euis[rng.integers(len(euis), size=rows)[uplink]],
        "received_at": np.datetime_as_string(times, "ms", "UTC"),
        "size_bytes": rng.integers(1, 200, rows)[uplink],
        "gateway": np.arange(rows) % 7,
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def trace_rows(quick: bool) -> Iterator[Row]:
    rows, euis = 400_000 if quick else 10_000_000, [f"70B3D5{n:010X}" for n in range(100_000)]
    ids = IdColumn("dev_eui", "eui", euis, np.arange(len(euis)))
    roster = Roster(np.ones(len(euis), int), np.ones(len(euis), bool), (ids,))
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "whole.csv"), Path(folder, "quarter.csv")
        for path, count in zip(paths, (rows, rows // 4), strict=True):
            _write_log(path, count, np.array(euis, object))
        whole, quarter = (partial(read_packets, Traffic(file=p), roster, Span(None)) for p in paths)
        peer = partial(pd.read_csv, paths[0], parse_dates=["received_at"])
        quarter()  # which compiles
        whole_s, quarter_s, peer_s = map(timed, (whole, quarter, peer))
        whole_mb, part_mb = _peak_mb(whole), _peak_mb(quarter)
    yield cost(f"a trace of {rows:,} rows; pandas.read_csv with its dates", whole_s, peer_s, 4)
    yield cost("the same; a quarter of the rows", whole_s, quarter_s, 4.5)
    yield _memory_row(whole_mb, part_mb)
