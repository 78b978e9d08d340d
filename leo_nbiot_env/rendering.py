"""Draw a simulation: the backlog, the beam with its Doppler groups, the last grid and the KPIs."""

import io
import sys
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import setp
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator import Simulator
from leo_nbiot_env.simulator.objectives import OBJECTIVES
from leo_nbiot_env.standard import RU_SUBFRAMES
from leo_nbiot_env.world import earth

AXIS_LABELS = {
    "along_km": "Along the track (km)",
    "across_km": "Across (km)",
    "longitude_deg": "Longitude (°)",
    "latitude_deg": "Latitude (°)",
}
_GROUP_COLOURS = np.array([[0, 114, 178], [230, 159, 0], [0, 158, 115], [204, 121, 167]]) / 255
_KPI_FORMATS = {
    "paper": ("{:.1f} kbit/s", "user fairness {:.3f}", "coverage fairness {:.3f}"),
    "service": ("on time {:.3f}", "freshness {:.3f}", "energy efficiency {:.3f}"),
}
_MOST_POINTS = 50_000
_SIZE_INCHES = (9.6, 6.0)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def kpis_in_words(simulator: Simulator) -> list[str]:
    """Return the three KPIs of the episode's objective."""
    objective, outcome = simulator.model.objective, simulator.state.outcome
    values = (getattr(outcome, key) for key in OBJECTIVES[objective])
    return list(map(str.format, _KPI_FORMATS[objective], values))


def _cell_in_words(simulator: Simulator) -> list[str]:
    """Say what the satellite that is drawn broadcasts."""
    if not simulator.scenario.access:
        return []
    satellite = simulator.state.run.satellite
    in_force: Any = simulator.state.cell.in_force[satellite]
    least_dbm = in_force["least_dbm"]
    return [
        f"Satellite {satellite}",
        f"Qrxlevmin {least_dbm:.0f} dBm" if np.isfinite(least_dbm) else "no Qrxlevmin",
        f"{in_force['barred_coverage_classes']} CE level(s) barred",
        f"{1 - in_force['open_share']:.0%} of access classes barred",
    ]


class Viewer:
    """It draws off screen.

    With `window` it shows each frame: in a notebook's cell, else by pyplot.
    """

    def __init__(self, window: bool, frames_per_s: float) -> None:
        self._notebook = window and _in_notebook()
        self._window, self._pause_s = window and not self._notebook, 1 / frames_per_s
        self._output: Any = None  # the notebook's, which each frame replaces
        if self._window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=_SIZE_INCHES, dpi=100)
            if not self._figure.canvas.required_interactive_framework:
                print(  # no warning, since Gymnasium's checker tries this mode without a screen
                    f"leo-nbiot-env: matplotlib's backend {pyplot.get_backend()!r} opens no "
                    'window, so nothing is shown: use render_mode="rgb_array"',
                    file=sys.stderr,
                )
        else:
            self._figure = Figure(figsize=_SIZE_INCHES, dpi=100)
            self._canvas = FigureCanvasAgg(self._figure)
        boxes = (
            (0.08, 0.63, 0.80, 0.26),
            (0.895, 0.63, 0.015, 0.26),
            (0.09, 0.09, 0.25, 0.40),
            (0.41, 0.09, 0.56, 0.40),
        )
        self._axes = [self._figure.add_axes(box) for box in boxes]
        self._scales: Any = None  # of the picture without its data, which is `_background`
        self._backlog = ScalarMappable(cmap="Blues")
        self._figure.colorbar(self._backlog, cax=self._axes[1], label="Bytes a device")

    def draw(self, simulator: Simulator) -> Array | None:
        area, _, beam, grid = self._axes
        for axes in (area, beam, grid):  # clearing them would make every tick anew
            for artist in (*axes.collections, *axes.images, *axes.lines, *axes.patches):
                artist.remove()
        self._backlog.set_clim(_draw_backlog(area, simulator).get_clim())
        _draw_beam(beam, simulator)
        _draw_grid(grid, simulator)
        phase = f"Phase {simulator.state.run.step:,} of {simulator.steps:,}"
        lines = [phase, *kpis_in_words(simulator)], _cell_in_words(simulator)
        self._title = self._figure.suptitle(
            "\n".join("      ".join(line) for line in lines if line), y=0.99
        )
        if self._notebook:
            self._show_in_notebook()
            return None
        if not self._window:
            self._draw_what_changes()
            return np.array(self._canvas.buffer_rgba())[..., :3].copy()
        canvas = self._figure.canvas
        canvas.draw_idle()
        if canvas.required_interactive_framework:
            self._figure.show()
            canvas.start_event_loop(self._pause_s)
        return None

    def _draw_what_changes(self) -> None:
        """The axes' labels take most of a frame's time, so they are kept while the scales hold."""
        changing: Any = [self._title]
        for axes in (self._axes[0], *self._axes[2:]):
            changing += [*axes.images, *axes.collections, *axes.patches, *axes.lines, axes.title]
            changing += axes.spines.values()
        for axes in self._axes:  # a full draw would move a hidden title
            axes.set_title(axes.get_title(), y=1)
        scales = [(one.axis(), one.get_xlabel(), *one.get_yticks()) for one in self._axes]
        if scales != self._scales:
            setp(changing, visible=False)
            self._canvas.draw()
            self._scales, self._background = scales, self._canvas.copy_from_bbox(self._figure.bbox)
            setp(changing, visible=True)
        self._canvas.restore_region(self._background)
        for artist in changing:
            self._figure.draw_artist(artist)

    def _show_in_notebook(self) -> None:
        from IPython.display import Image as Shown
        from IPython.display import display

        file = io.BytesIO()
        self._canvas.print_png(file)
        if self._output is None:
            self._output = display(Shown(file.getvalue()), display_id=True)
        else:
            self._output.update(Shown(file.getvalue()))

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def _draw_backlog(axes: Axes, simulator: Simulator) -> ScalarMappable:
    state, run = simulator.state, simulator.state.run
    stride = 1 + simulator.world.devices // _MOST_POINTS
    places = simulator.places(stride)
    x, y = places.values()
    rows = int(np.clip(np.sqrt(len(x) / 16), 4, 36))
    held = state.devices.buffer_bits[::stride] / 8
    counts, x_edges, y_edges = np.histogram2d(x, y, (4 * rows, rows))
    totals = np.histogram2d(x, y, (x_edges, y_edges), weights=held)[0]
    means = np.ma.masked_where(counts == 0, totals / np.maximum(counts, 1)).T
    top = 2.0 ** np.ceil(np.log2(max(64.0, means.max())))  # changes seldom, so colours hold still
    mesh = axes.pcolormesh(x_edges, y_edges, means, cmap=colormaps["Blues"], vmin=0, vmax=top)
    axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
    if simulator.scenario.strip:
        centre_km = run.pass_progress * len(state.ranges) * run.step_km - run.radius_km
        axes.add_patch(Circle((centre_km, 0), run.radius_km, fill=False, color="#D55E00", lw=2))
    else:
        visit = state.visits[min(run.step, len(state.visits) - 1)]
        axes.plot(*earth.degrees(visit.position_km)[::-1], "+", color="#D55E00", ms=16, mew=2)
    x_label, y_label = (AXIS_LABELS[name] for name in places)
    axes.set(title="Backlog when last in the beam", xlabel=x_label, ylabel=y_label)
    return mesh


def _draw_beam(axes: Axes, simulator: Simulator) -> None:
    radius_km, groups = max(simulator.state.run.radius_km, 1.0), simulator.column("group")
    shown = slice(0, len(groups), 1 + len(groups) // 4000)
    along, across = (simulator.column(name)[shown] for name in ("along_km", "across_km"))
    axes.scatter(along, across, 4, _GROUP_COLOURS[groups[shown] % 4], linewidths=0)
    axes.add_patch(Circle((0, 0), radius_km, fill=False, color="#D55E00", lw=2))
    reach_km = 50 * np.ceil(1.05 * radius_km / 50)  # which seldom changes from phase to phase
    limits = (-reach_km, reach_km)
    axes.set(xlim=limits, ylim=limits, xlabel="Ahead of the centre (km)", ylabel="Across (km)")
    axes.set_title(f"{len(groups):,} candidates by group")


def _draw_grid(axes: Axes, simulator: Simulator) -> None:
    radio = simulator.scenario.radio
    image = np.ones((radio.beam_subcarriers, radio.phase_subframes, 3))
    grants = simulator.state.grants[: simulator.state.run.grants]
    for grant in grants:
        span = image[grant.subcarrier, grant.start : grant.start + grant.subframes]
        span[:] = _GROUP_COLOURS[grant.group % 4]
        span[: RU_SUBFRAMES // 4 * radio.stretch] *= 0.4
    # Scaling it to the panel's pixels here is far quicker than leaving that to matplotlib.
    pixels = Image.fromarray((255 * image).astype(np.uint8))
    pixels = pixels.resize(tuple(map(int, axes.bbox.size)), Image.Resampling.BOX)  # type: ignore[arg-type]
    extent = (0, radio.phase_subframes, -0.5, radio.beam_subcarriers - 0.5)
    axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    axes.hlines(
        np.arange(radio.beam_subcarriers - 1) + 0.5,
        0,
        radio.phase_subframes,
        "white",
        lw=1.5 / (radio.stretch * radio.carriers),
    )
    axes.set(
        xlim=extent[:2],
        ylim=extent[2:],
        xlabel="Time for data (ms)",
        ylabel="Subcarrier",
        yticks=range(0, radio.beam_subcarriers, radio.stretch * radio.carriers),
    )
    axes.set_title(f"Last phase: {len(grants):,} grants, idle in white")
