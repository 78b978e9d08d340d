"""From a device's offset from the satellite to its MCS, its best MCS and its time left."""

import numpy as np

from leo_nbiot_env.jit import Array, Record, inline, stage
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.standard import MAX_MCS
from leo_nbiot_env.state import GAIN_POINTS, LINK_BUDGET, RINGS_BY_AREA, SHADOW_POINTS, Table
from leo_nbiot_env.vectorised import F
from leo_nbiot_env.world import chance

_SAG_PER_KM2 = F(0.5 / EARTH_RADIUS_KM)  # how the ground falls away from the point below


@inline
def _closest_km(along: np.float32, step_km: np.float32) -> np.float32:
    """The offset along the track in the phase in which the beam comes closest."""
    return along - np.rint(along * (F(1) / step_km)) * step_km


@inline
def _ring(offset2: np.float32, radius: np.float32, by_area: bool) -> np.int32:
    per_km = F(1) / radius
    share = offset2 * (per_km * per_km) if by_area else np.sqrt(offset2) * per_km
    return np.int32(max(F(0), min(F(MAX_MCS), F(MAX_MCS + 1) * (F(1) - share))))


@inline
def _snr(settings: Record, offset2: np.float32, depth: np.float32) -> np.float32:
    inverse_range2 = F(1) / (offset2 + depth * depth)
    point = min(offset2 * inverse_range2 * settings.gain_points_per_sin2, F(GAIN_POINTS))
    below = np.uint32(point)
    low, high = settings.snr_at_1km[below], settings.snr_at_1km[below + np.uint32(1)]
    return F((low + (high - low) * (point - F(below))) * inverse_range2)


@inline
def _highest_mcs(settings: Record, snr: np.float32) -> int:
    """Equation 1: the highest MCS whose required SNR is met, or -1."""
    mcs = -1
    for level in range(MAX_MCS + 1):
        mcs += snr >= settings.required_snr[level]
    return mcs


@stage
def _by_rings(settings: Record, run: Record, table: Table) -> None:
    along, across = table.offset_km[0], table.offset_km[1]
    radius, step_km, mcs, best_mcs = F(run.radius_km), F(run.step_km), table.mcs, table.best_mcs
    by_area = settings.link_model == RINGS_BY_AREA
    for row in range(run.candidates):
        closest, across2 = _closest_km(along[row], step_km), across[row] * across[row]
        mcs[row] = _ring(along[row] * along[row] + across2, radius, by_area)
        best_mcs[row] = _ring(closest * closest + across2, radius, by_area)


@stage
def _by_budget(settings: Record, run: Record, table: Table, shadowed: bool) -> None:
    for row in range(run.candidates):
        along, across = table.offset_km[0, row], table.offset_km[1, row]
        closest = _closest_km(along, F(run.step_km))
        offset2, closest2 = along * along + across * across, closest * closest + across * across
        depth = table.offset_km[2, row]
        if not settings.orbital:
            depth = F(settings.altitude_km) + offset2 * _SAG_PER_KM2
        snr = _snr(settings, offset2, depth)
        if shadowed:
            luck = chance.draw(run.seed, chance.SHADOWING, table.device[row], run.slot)
            snr *= settings.shadow_gain[luck % np.uint64(SHADOW_POINTS)]
        best_snr = _snr(settings, closest2, depth - (offset2 - closest2) * _SAG_PER_KM2)
        table.mcs[row] = _highest_mcs(settings, snr)
        table.best_mcs[row] = _highest_mcs(settings, max(snr, best_snr))


@stage
def _time_left(settings: Record, run: Record, offset_km: Array, out: Array) -> None:
    along, across, radius = offset_km[0], offset_km[1], F(run.radius_km)
    whole_pass = settings.whole_pass_time
    for row in range(run.candidates):
        half_chord = np.sqrt(max(F(0), radius * radius - across[row] * across[row]))
        path = half_chord + (half_chord if whole_pass else along[row])
        out[row] = max(F(0), min(F(1), path * (F(0.5) / radius)))


@stage
def adapt(settings: Record, run: Record, table: Table, shadowed: bool) -> None:
    """Fill in `mcs` (-1 where the link does not close), `best_mcs` and `time_left`."""
    if settings.link_model == LINK_BUDGET:
        _by_budget(settings, run, table, shadowed)
    else:
        _by_rings(settings, run, table)
    _time_left(settings, run, table.offset_km, table.time_left)
