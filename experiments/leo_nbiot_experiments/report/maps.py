"""Maps of a run: where the data arrived, how late, and on what battery."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.rendering import AXIS_LABELS
from leo_nbiot_experiments.report.figures import panels, plain
from leo_nbiot_experiments.report.samples import Service


class Layer(NamedTuple):
    field: str  # of a `Service`
    title: str
    factor: float
    colours: str  # in which the lighter is the better
    least_top: float  # of the scale


LAYERS = {
    "in-time": Layer("in_time", "Packets in time (%)", 100, "viridis", 100),
    "delay": Layer("delay_s", "Mean delay (min)", 1 / 60, "viridis_r", 0.05),
    "battery": Layer("battery_years", "Battery life (years)", 1, "viridis", 0.1),
    "service": Layer("delivered", "Data delivered (%)", 100, "viridis", 100),
}


def _scale(values: list[Array], layer: Layer) -> tuple[float, float, str]:
    """Return the range of the colours, and at which ends some values lie beyond it.

    It reaches down to half of its top at least, so that a small difference looks small.
    """
    known = np.concatenate([one[np.isfinite(one)] for one in values])
    if not len(known):
        return 0, layer.least_top, "neither"
    low, high = np.percentile(known, [2, 98] if len(known) > 200 else [0, 100])
    high = max(high, layer.least_top)
    low = min(low, high / 2)
    ends = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
    return low, high, ends


def _draw(panel: Any, sample: Service, values: Array, **colours: Any) -> Any:
    x, y = sample.x, sample.y
    if values.ndim == 1:
        size = float(np.clip(30_000 / max(len(x), 1), 8, 60))
        return panel.scatter(
            x, y, size, values, lw=0.2, ec="#555555", plotnonfinite=True, **colours
        )
    extent = (x[0], x[-1], y[0], y[-1])
    return panel.imshow(
        values, origin="lower", extent=extent, aspect="auto", interpolation="none", **colours
    )


def layer_maps(samples: Mapping[str, Service], name: str) -> Figure:
    """Draw one of LAYERS, with a panel for each agent and one scale for all."""
    layer, names = LAYERS[name], next(iter(samples.values())).axes
    on_globe = names[0] == "longitude_deg"
    height = 0.6 + (4.6 if on_globe else 1.6) * len(samples)
    figure, axes = panels(len(samples), 1, height, sharex=True)
    values = [layer.factor * getattr(sample, layer.field) for sample in samples.values()]
    low, high, ends = _scale(values, layer)
    for panel, (agent, sample), own in zip(axes, samples.items(), values, strict=True):
        shown = _draw(panel, sample, own, cmap=layer.colours, vmin=low, vmax=high)
        if on_globe:
            panel.xaxis.set_major_formatter(lambda value, _: f"{(value + 180) % 360 - 180:g}")
        panel.set(title=f"{layer.title}: {plain(agent)}", ylabel=AXIS_LABELS[names[1]])
    axes[-1].set_xlabel(AXIS_LABELS[names[0]])
    figure.colorbar(
        shown, ax=axes, label=layer.title, aspect=16 * len(samples), pad=0.02, extend=ends
    )
    return figure


def service_maps(samples: Mapping[str, Service], battery: bool = False) -> Figure:
    """Draw the share of data delivered or, with `battery`, the batteries' life."""
    return layer_maps(samples, "battery" if battery else "service")
