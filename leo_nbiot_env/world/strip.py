"""Geometry of the paper: a round beam flies down a flat strip.

Devices are numbered along the track, so the beam covers one range of numbers, and Doppler
groups come out in order.
"""

import numpy as np

from leo_nbiot_env.jit import Array, Record, stage
from leo_nbiot_env.scenario import Strip
from leo_nbiot_env.schedulers.ranking import Scratch
from leo_nbiot_env.state import Devices, Table
from leo_nbiot_env.vectorised import F, select

LOOK_AHEAD_PHASES = 4
_CHUNK = 1024  # devices that stay in the nearest cache while several loops pass over them


def _fold(values: Array, width: float) -> Array:
    """Reflect values at 0 and `width` until they lie between."""
    return np.abs((values + width) % (2 * width) - width)


def scatter(strip: Strip, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw positions along and across the track in km, in order along it."""
    width_km = strip.beam_diameter_km
    along, across = rng.random(count) * strip.length_km, rng.random(count) * width_km
    if not strip.hotspots:
        return np.sort(along.astype(F)), across - width_km / 2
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
    return along[order].astype(F), across[order] - width_km / 2


def windows(settings: Record, along_km: Array) -> Array:
    """For each phase of a pass, the first and the stop of the devices level with the beam."""
    front_km = np.arange(settings["phases_per_pass"]) * settings["step_km"]
    edges_km = np.stack([front_km - 2 * settings["radius_km"], front_km], axis=1)
    return np.searchsorted(along_km, edges_km.astype(F))


@stage
def aim(settings: Record, run: Record, ranges: Array) -> None:
    """Set the clock, and the range of devices near the beam."""
    passes, phase = divmod(run.step, settings.phases_per_pass)
    run.slot = passes * int(settings.revisit_s / settings.slot_s) + phase
    run.now_s = settings.head_start_s + passes * settings.revisit_s + phase * settings.slot_s
    run.pass_progress = phase / settings.phases_per_pass
    run.radius_km, run.step_km = settings.radius_km, settings.step_km
    run.spans, run.span[0, 0], run.span[0, 1] = 1, ranges[phase, 0], ranges[phase, 1]
    run.nearby = ranges[phase, 1] - ranges[phase, 0]
    later = min(phase + LOOK_AHEAD_PHASES, settings.phases_per_pass - 1)
    run.approaching = ranges[later, 1] - ranges[later, 0]


@stage
def _locate_chunk(
    settings: Record,
    run: Record,
    devices: Devices,
    first: int,
    stop: int,
    table: Table,
    flags: Array,
) -> None:
    x_km, y_km = devices.position_km[0], devices.position_km[1]
    radius, start = F(settings.radius_km), run.candidates
    centre = F(run.step % settings.phases_per_pass * settings.step_km - settings.radius_km)
    near_x, near_y, held = x_km[first:stop], y_km[first:stop], devices.buffer_bits[first:stop]
    for place in range(len(held)):
        ahead, aside = near_x[place] - centre, near_y[place]
        flags[place] = (ahead * ahead + aside * aside <= radius * radius) & (held[place] > 0)
    listed = table.device[start:]
    count = select(flags, len(held), first, listed)

    along, across = table.offset_km[0][start:], table.offset_km[1][start:]
    for row in range(count):
        device = np.uint32(listed[row])
        along[row], across[row] = x_km[device], y_km[device]
    groups_per_km, last_group = F(settings.groups_per_km), np.int32(settings.groups - 1)
    group = table.group[start:]
    for row in range(count):
        along[row] -= centre
        group[row] = min(np.int32((along[row] + radius) * groups_per_km), last_group)
    run.candidates += count


@stage
def locate(settings: Record, run: Record, devices: Devices, table: Table, scratch: Scratch) -> None:
    """List the devices in the beam that hold data, with their offsets and Doppler groups."""
    run.candidates, run.groups, stop = 0, settings.groups, run.span[0, 1]
    for first in range(run.span[0, 0], stop, _CHUNK):
        _locate_chunk(
            settings, run, devices, first, min(first + _CHUNK, stop), table, scratch.flags
        )
