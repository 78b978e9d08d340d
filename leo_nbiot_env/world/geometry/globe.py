"""Geometry of real orbits: one satellite's nadir beam over devices on the WGS-84 ellipsoid.

Devices are numbered by map cell, so a beam covers a few ranges of numbers in each band of
latitude, and no phase looks at the rest of the fleet.
"""

import math

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.searching import select
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.state import Run, State, Visit
from leo_nbiot_env.world.earth import FLATTENED, POLAR_RADIUS_KM

BANDS, COLUMNS = 180, 1440


def cells(position_km: Array) -> Array:
    x, y, z = position_km
    band = (np.arctan2(z, np.hypot(x, y)) / math.pi + 0.5) * BANDS
    column = (np.arctan2(y, x) / math.tau + 0.5) * COLUMNS
    return np.minimum(band.astype(int), BANDS - 1) * COLUMNS + column.astype(int) % COLUMNS


def cell_ranges(sorted_cells: Array) -> Array:
    """(bands, columns + 1): the first device of each cell, and the stop of each band."""
    edges = np.arange(BANDS)[:, None] * COLUMNS + np.arange(COLUMNS + 1)
    return np.searchsorted(sorted_cells, edges).astype(np.int32)


@inline
def _outer_radius_km(run: Run) -> float:
    """How far from the nadir line to look for devices, with room for the Earth's flattening."""
    return float(run.radius_km * 1.025 + 2.0)


@inline
def _add_span(run: Run, first: int, stop: int) -> None:
    if stop > first:
        run.span[run.spans, 0], run.span[run.spans, 1] = first, stop
        run.spans += 1
        run.nearby += stop - first


@stage
def aim(state: State) -> None:
    aim_at(state, state.visits[state.run.step], state.ranges)
    state.run.approaching = state.run.nearby


@compiled
def aim_at(state: State, visit: Visit, ranges: Array) -> None:
    """Set the clock, and the ranges of devices near the beam."""
    settings, run = state.settings, state.run
    run.slot, run.now_s = visit.slot, settings.head_start_s + visit.slot * settings.slot_s
    run.pass_progress, run.radius_km = visit.pass_progress, visit.radius_km
    run.satellite = visit.satellite
    x, y, z = visit.position_km[0], visit.position_km[1], visit.position_km[2]
    latitude = math.atan2(z, math.sqrt(x * x + y * y))
    reach = math.asin(min(1.0, _outer_radius_km(run) / POLAR_RADIUS_KM))
    west, east = 0, COLUMNS
    if abs(latitude) + reach < math.pi / 2:
        middle = math.atan2(y, x) / math.tau + 0.5
        half_width = math.asin(math.sin(reach) / math.cos(latitude)) / math.tau
        west = math.floor((middle - half_width) * COLUMNS) % COLUMNS
        east = math.floor((middle + half_width) * COLUMNS) % COLUMNS + 1
    south = max(0, math.floor(((latitude - reach) / math.pi + 0.5) * BANDS))
    north = min(BANDS - 1, math.floor(((latitude + reach) / math.pi + 0.5) * BANDS))
    run.spans = run.nearby = 0
    for band in range(south, north + 1):
        if west < east:
            _add_span(run, ranges[band, west], ranges[band, east])
        else:  # across the date line
            _add_span(run, ranges[band, 0], ranges[band, east])
            _add_span(run, ranges[band, west], ranges[band, COLUMNS])


@inline
def is_high(x: f32, y: f32, z: f32, dx: f32, dy: f32, dz: f32, sin2_mask: f32) -> bool:
    """Whether a place sees a satellite, which lies at an offset from it, above a mask."""
    up_z = z * f32(1 / FLATTENED)  # (x, y, up_z) points to the zenith
    rise, range2 = dx * x + dy * y + dz * up_z, dx * dx + dy * dy + dz * dz
    return bool((rise > 0) & (rise * rise >= sin2_mask * range2 * (x * x + y * y + up_z * up_z)))


@inline
def _follows_another(state: State) -> bool:
    """Whether an earlier step had another beam in this same slot."""
    run = state.run
    return run.step > 0 and state.visits[run.step - 1].slot == run.slot


@compiled
def list_in_beam(state: State, visit: Visit, out: Array) -> int:
    """Write the devices in the footprint that hold data to `out`."""
    orbits, run, devices, scratch = state.orbits, state.run, state.devices, state.scratch
    least_bits = run.least_listed_bits
    sx, sy, sz = f32(visit.position_km[0]), f32(visit.position_km[1]), f32(visit.position_km[2])
    inverse = f32(1) / np.sqrt(sx * sx + sy * sy + sz * sz)
    cos2_edge, sin2_elevation = f32(orbits.cos2_beam_edge), f32(orbits.sin2_min_elevation)
    outer2, flags, count = f32(_outer_radius_km(run) ** 2), scratch.flags, 0
    for span in range(run.spans):
        first, stop = run.span[span, 0], run.span[span, 1]
        x, y = devices.position_km[0][first:stop], devices.position_km[1][first:stop]
        z, held = devices.position_km[2][first:stop], devices.buffer_bits[first:stop]
        for place in range(len(held)):
            dx, dy, dz = sx - x[place], sy - y[place], sz - z[place]
            range2, depth = dx * dx + dy * dy + dz * dz, (dx * sx + dy * sy + dz * sz) * inverse
            high = is_high(x[place], y[place], z[place], dx, dy, dz, sin2_elevation)
            lit = (depth * depth >= cos2_edge * range2) & (range2 - depth * depth <= outer2)
            flags[place] = high & lit & (held[place] > least_bits)
        if len(state.sites.sin2_mask):
            masks = state.sites.sin2_mask[first:stop]
            for place in range(len(masks)):
                dx, dy, dz = sx - x[place], sy - y[place], sz - z[place]
                flags[place] &= is_high(x[place], y[place], z[place], dx, dy, dz, masks[place])
        if run.skips_waiting:
            ready_slot, slot = devices.ready_slot[first:stop], np.int32(run.slot)
            # A device that another beam has just shut out may still find this one.
            next_measurement = np.int32(
                run.slot + state.cell.settings.measuring_slots * _follows_another(state)
            )
            for place in range(len(ready_slot)):
                flags[place] &= (ready_slot[place] <= slot) | (
                    ready_slot[place] == next_measurement
                )
        count += select(flags, len(held), first, out[count:])
    return count


@compiled
def _gather(position_km: Array, listed: Array, out: Array) -> None:
    """Copy positions into rows, over which later loops can use vector instructions."""
    all_x, all_y, all_z = position_km[0], position_km[1], position_km[2]
    x, y, z = out[0], out[1], out[2]
    for row in range(len(listed)):
        device = np.uint32(listed[row])
        x[row], y[row], z[row] = all_x[device], all_y[device], all_z[device]


@compiled
def write_range_rates(visit: Visit, position_km: Array, out: Array) -> None:
    """How fast the distances from these positions to the satellite grow, in km/s."""
    sx, sy, sz = f32(visit.position_km[0]), f32(visit.position_km[1]), f32(visit.position_km[2])
    vx, vy, vz = visit.velocity_km_per_s[0], visit.velocity_km_per_s[1], visit.velocity_km_per_s[2]
    x, y, z = position_km[0], position_km[1], position_km[2]
    for row in range(len(out)):
        dx, dy, dz = sx - x[row], sy - y[row], sz - z[row]
        out[row] = (dx * vx + dy * vy + dz * vz) / np.sqrt(dx * dx + dy * dy + dz * dz)


@compiled
def _sort_into_groups(state: State, visit: Visit) -> None:
    """Cut the Doppler shifts into bands as wide as the limit, and number those from the rear."""
    settings, run, table, scratch = state.settings, state.run, state.table, state.scratch
    bands = scratch.spare
    starts = scratch.counts
    per_km_per_s = f32(state.orbits.groups_per_km_per_s)
    positions_km, rates = state.work.position_km, state.work.range_rates
    _gather(state.devices.position_km, scratch.order[: run.candidates], positions_km)
    write_range_rates(visit, positions_km, rates[: run.candidates])
    lowest, highest = np.int32(settings.groups), np.int32(-settings.groups)
    for row in range(run.candidates):
        band = np.int32(np.floor(-rates[row] * per_km_per_s))
        bands[row], lowest, highest = band, min(lowest, band), max(highest, band)
    run.groups = max(1, int(highest - lowest + 1))
    for group in range(run.groups + 1):
        starts[group] = 0
    for row in range(run.candidates):
        starts[np.uint64(bands[row] - lowest + 1)] += 1
    for group in range(run.groups):
        starts[group + 1] += starts[group]
    for row in range(run.candidates):
        home = np.uint64(bands[row] - lowest)
        place = np.uint64(starts[home])
        table.device[place], table.group[place] = scratch.order[row], home
        starts[home] += 1


@stage
def locate(state: State) -> None:
    """List the devices in the beam that hold data, with their offsets and Doppler groups."""
    visit = state.visits[state.run.step]
    if state.orbits.groups_per_km_per_s > 0:
        state.run.candidates = list_in_beam(state, visit, state.scratch.order)
        _sort_into_groups(state, visit)
    else:  # the devices correct their own shift
        state.run.candidates, state.run.groups = list_in_beam(state, visit, state.table.device), 1
        state.table.group[: state.run.candidates] = 0
    write_offsets(state, visit)


@compiled
def write_offsets(state: State, visit: Visit) -> None:
    """Turn the table's devices into the satellite's frame: along its track, across, and below."""
    settings, run, table = state.settings, state.run, state.table
    position, velocity = visit.position_km, visit.velocity_km_per_s
    distance = math.sqrt(position[0] ** 2 + position[1] ** 2 + position[2] ** 2)
    ux, uy, uz = position[0] / distance, position[1] / distance, position[2] / distance
    climb = velocity[0] * ux + velocity[1] * uy + velocity[2] * uz
    ax, ay, az = velocity[0] - climb * ux, velocity[1] - climb * uy, velocity[2] - climb * uz
    speed = math.sqrt(ax * ax + ay * ay + az * az)
    ax, ay, az = ax / speed, ay / speed, az / speed
    cx, cy, cz = uy * az - uz * ay, uz * ax - ux * az, ux * ay - uy * ax
    run.step_km = speed * settings.slot_s * EARTH_RADIUS_KM / distance
    along, across, below = table.along_km, table.across_km, table.below_km
    position_km = state.work.position_km
    _gather(state.devices.position_km, table.device[: run.candidates], position_km)
    all_x, all_y, all_z = position_km[0], position_km[1], position_km[2]
    for row in range(run.candidates):
        x, y, z = all_x[row], all_y[row], all_z[row]
        along[row] = x * f32(ax) + y * f32(ay) + z * f32(az)
        across[row] = x * f32(cx) + y * f32(cy) + z * f32(cz)
        below[row] = f32(distance) - (x * f32(ux) + y * f32(uy) + z * f32(uz))
