"""What a report keeps of a device table. A worker can import this without matplotlib."""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array

_MOST_POINTS = 3_000
_DEVICES_IN_A_CELL = 12
_MOST_CELLS = 40_000
_IF_TRACKED = (
    *("battery_years", "delivered_packets", "delay_mean_s"),
    *("in_time_packets", "judged_packets"),
)


class Service(NamedTuple):
    """The share of data delivered: at a few sites, or else in the cells of a grid."""

    axes: tuple[str, str]
    x: Array  # of the sites, or of the cells' edges
    y: Array
    delivered: Array  # (sites,), or (rows, columns) with NaN where nothing was generated
    battery_years: Array | None = None  # likewise, at the devices' mean power
    delay_s: Array | None = None  # likewise: the mean over the packets that were delivered
    in_time: Array | None = None  # likewise, of the packets that had their full time


def _unbroken(longitudes: Array) -> Array:
    """Longitudes cut at their widest gap, so that a fleet across the date line stays whole."""
    ordered = np.unique(np.floor(longitudes))
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() < 20 or gaps.argmax() == len(gaps) - 1:
        return longitudes
    return np.where(np.floor(longitudes) > ordered[gaps.argmax()], longitudes - 360, longitudes)


def _cells(values: Array, count: int) -> tuple[Array, Array]:
    low, high = values.min(), max(values.max(), values.min() + 1e-3)
    cell = np.minimum(((values - low) * (count / (high - low))).astype(int), count - 1)
    return np.linspace(low, high, count + 1), cell


def service_sample(devices: dict[str, Array]) -> Service:
    """Devices in one place, which the table lists in a row, are taken together."""
    across, up = list(devices)[:2]
    has_data = devices["generated_bits"] > 0
    arrived = "delivered_bits" if "delivered_bits" in devices else "sent_bits"
    x, y, generated, sent = (
        devices[key][has_data].astype(float) for key in (across, up, "generated_bits", arrived)
    )

    def layers(place: Array, count: int, shape: tuple[int, ...]) -> list[Any]:
        def ratio(above: Array | None, below: Array) -> Array:
            totals = np.bincount(place, below, count)
            return (
                np.bincount(place, above, count) / np.where(totals > 0, totals, np.nan)
            ).reshape(shape)

        years, packets, delay_s, in_time, judged = (
            devices[key][has_data] if key in devices else None for key in _IF_TRACKED
        )
        return [
            ratio(sent, generated),
            None if years is None else ratio(None, 1 / years),
            None if packets is None else ratio(packets * delay_s, packets),
            None if judged is None or not judged.any() else ratio(in_time, judged),
        ]

    if across == "longitude_deg" and len(x):
        x = _unbroken(x)
    moved = (np.diff(x, prepend=np.nan) != 0) | (np.diff(y, prepend=np.nan) != 0)
    if moved.sum() <= _MOST_POINTS:
        sites = int(moved.sum())
        return Service(
            (across, up), x[moved], y[moved], *layers(np.cumsum(moved) - 1, sites, (sites,))
        )
    cells = np.clip(len(x) / _DEVICES_IN_A_CELL, _MOST_POINTS, _MOST_CELLS)
    rows = int(np.clip(np.sqrt(cells * np.ptp(y) / max(np.ptp(x), 1e-3)), 8, 200))
    columns = int(cells / rows)
    (x_edges, column), (y_edges, row) = _cells(x, columns), _cells(y, rows)
    shown = layers(row * columns + column, rows * columns, (rows, columns))
    return Service((across, up), x_edges, y_edges, *shown)
