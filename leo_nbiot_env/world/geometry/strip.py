"""Geometry of the paper: a round beam moves down a flat strip.

Devices are numbered along the track, so the beam covers one range of numbers, and Doppler
groups come out in order.
"""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.scenario import Strip
from leo_nbiot_env.state import State
from leo_nbiot_env.state.geometry import StripSettings

LOOK_AHEAD_PHASES = 4
_CHUNK = 1024  # devices that stay in the nearest cache while several loops pass over them


def _fold(values: Array, width: float) -> Array:
    """Reflect values at 0 and `width` until they lie between."""
    return np.abs((values + width) % (2 * width) - width)


def scatter(strip: Strip, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw positions along and across the track in km, in order along it."""
    width_km = strip.populated_width_km
    along, across = rng.random(count) * strip.length_km, rng.random(count) * width_km
    if not strip.hotspots:
        return np.sort(along.astype(f32)), across - width_km / 2
    first = 0
    for spot in strip.hotspots:
        size = min(round(spot.share * count), count - first)
        city = slice(first, first + size)
        along[city] = _fold(rng.normal(spot.along_km, spot.spread_km, size), strip.length_km)
        across[city] = _fold(
            rng.normal(spot.across_km + width_km / 2, spot.spread_km, size), width_km
        )
        first += size
    order = np.argsort(along)
    return along[order].astype(f32), across[order] - width_km / 2


def windows(strip: StripSettings, along_km: Array) -> Array:
    """For each phase of a pass, the first and the stop of the devices level with the beam."""
    front_km = np.arange(strip.phases_per_pass) * strip.step_km
    edges_km = np.stack([front_km - 2 * strip.radius_km, front_km], axis=1)
    return np.searchsorted(along_km, edges_km.astype(f32))


@stage
def aim(state: State) -> None:
    """Set the clock, and the range of devices near the beam."""
    settings, strip, run, ranges = state.settings, state.strip, state.run, state.ranges
    passes, phase = divmod(run.step, strip.phases_per_pass)
    run.slot = passes * int(strip.revisit_s / settings.slot_s) + phase
    run.now_s = settings.head_start_s + passes * strip.revisit_s + phase * settings.slot_s
    run.pass_progress = phase / strip.phases_per_pass
    run.radius_km, run.step_km = strip.radius_km, strip.step_km
    run.spans, run.span[0, 0], run.span[0, 1] = 1, ranges[phase, 0], ranges[phase, 1]
    run.nearby = ranges[phase, 1] - ranges[phase, 0]
    later = min(phase + LOOK_AHEAD_PHASES, strip.phases_per_pass - 1)
    run.approaching = ranges[later, 1] - ranges[later, 0]


@stage
def locate(state: State) -> None:
    """List the devices in the beam that hold data, with their offsets and Doppler groups."""
    strip, run, devices, table = state.strip, state.run, state.devices, state.table
    x_km, y_km, flags = devices.position_km[0], devices.position_km[1], state.scratch.flags
    centre = f32(run.step % strip.phases_per_pass * strip.step_km - strip.radius_km)
    radius, least_bits = f32(strip.radius_km), run.least_listed_bits
    groups_per_km, last_group = f32(strip.groups_per_km), np.int32(state.settings.groups - 1)
    run.candidates, run.groups = 0, state.settings.groups
    for first in range(run.span[0, 0], run.span[0, 1], _CHUNK):
        stop, start = min(first + _CHUNK, run.span[0, 1]), run.candidates
        near_x, near_y, held = x_km[first:stop], y_km[first:stop], devices.buffer_bits[first:stop]
        for place in range(len(held)):
            ahead, aside = near_x[place] - centre, near_y[place]
            inside = ahead * ahead + aside * aside <= radius * radius
            flags[place] = inside & (held[place] > least_bits)
        listed, group = table.device[start:], table.group[start:]
        along, across = table.along_km[start:], table.across_km[start:]
        count = select(flags, len(held), first, listed)
        for row in range(count):
            device = np.uint32(listed[row])
            along[row], across[row] = x_km[device], y_km[device]
        for row in range(count):
            along[row] -= centre
            group[row] = min(np.int32((along[row] + radius) * groups_per_km), last_group)
        run.candidates += count


@stage
def at_closest(state: State) -> None:
    """Put the devices of the one span into the table, each where the beam comes closest to it."""
    strip, run, table = state.strip, state.run, state.table
    first, stop = run.span[0, 0], run.span[0, 1]
    x_km, y_km = state.devices.position_km[0][first:stop], state.devices.position_km[1][first:stop]
    radius_km, step_km = strip.radius_km, strip.step_km
    run.radius_km, run.step_km, run.candidates = radius_km, step_km, stop - first
    for row in range(len(x_km)):
        along_km = np.float64(x_km[row]) + radius_km
        table.along_km[row] = along_km - np.rint(along_km / step_km) * step_km
        table.device[row], table.across_km[row] = first + row, y_km[row]
