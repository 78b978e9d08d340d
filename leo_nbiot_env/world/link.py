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


@stage
def _write_snr(
    settings: Record, run: Record, offset_km: Array, closest: bool, out: Array, spare: Array
) -> None:
    """The linear SNR now or, with `closest`, in the phase in which the beam comes closest."""
    along, across, below = offset_km[0], offset_km[1], offset_km[2]
    step_km, points_per_sin2 = F(run.step_km), settings.gain_points_per_sin2
    orbital, altitude_km = settings.orbital, F(settings.altitude_km)
    for row in range(run.candidates):
        ahead = _closest_km(along[row], step_km) if closest else along[row]
        offset2 = ahead * ahead + across[row] * across[row]
        gained = (along[row] * along[row] - ahead * ahead) * _SAG_PER_KM2
        depth = below[row] - gained if orbital else altitude_km + offset2 * _SAG_PER_KM2
        out[row] = F(1) / (offset2 + depth * depth)
        spare[row] = min(offset2 * out[row] * points_per_sin2, F(GAIN_POINTS))
    for row in range(run.candidates):
        point = np.uint32(np.int32(spare[row]))
        low, high = settings.snr_at_1km[point], settings.snr_at_1km[point + np.uint32(1)]
        out[row] *= low + (high - low) * (spare[row] - F(point))


@stage
def _highest_mcs(settings: Record, snr: Array, out: Array) -> None:
    """Equation 1: the highest MCS whose required SNR is met, or -1."""
    for row in range(len(snr)):
        out[row] = -1
    for level in range(MAX_MCS + 1):
        required = settings.required_snr[level]
        for row in range(len(snr)):
            out[row] += snr[row] >= required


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
def _mcs_by_budget(settings: Record, run: Record, table: Table, shadowed: bool) -> None:
    snr, spare = table.time_left[: run.candidates], table.sent_bits  # both are filled in later
    _write_snr(settings, run, table.offset_km, False, snr, spare)
    for row in range(run.candidates if shadowed else 0):
        luck = chance.draw(run.seed, chance.SHADOWING, table.device[row], run.slot)
        snr[row] *= settings.shadow_gain[luck % np.uint64(SHADOW_POINTS)]
    _highest_mcs(settings, snr, table.mcs)


@stage
def _best_mcs_by_budget(settings: Record, run: Record, table: Table) -> None:
    snr, mcs, best_mcs = table.time_left[: run.candidates], table.mcs, table.best_mcs
    _write_snr(settings, run, table.offset_km, True, snr, table.sent_bits)
    _highest_mcs(settings, snr, best_mcs)
    for row in range(run.candidates):
        best_mcs[row] = max(best_mcs[row], mcs[row])


@stage
def _time_left(settings: Record, run: Record, offset_km: Array, out: Array) -> None:
    along, across, radius = offset_km[0], offset_km[1], F(run.radius_km)
    whole_pass = settings.whole_pass_time
    for row in range(run.candidates):
        half_chord = np.sqrt(max(F(0), radius * radius - across[row] * across[row]))
        path = half_chord + (half_chord if whole_pass else along[row])
        out[row] = max(F(0), min(F(1), path * (F(0.5) / radius)))


@stage
def write_mcs(settings: Record, run: Record, table: Table, shadowed: bool) -> None:
    """Fill in `mcs`, with -1 where the link does not close. The rings give `best_mcs` too."""
    if settings.link_model == LINK_BUDGET:
        _mcs_by_budget(settings, run, table, shadowed)
    else:
        _by_rings(settings, run, table)


@stage
def adapt(settings: Record, run: Record, table: Table, shadowed: bool) -> None:
    """Fill in `mcs`, `best_mcs` and `time_left`."""
    write_mcs(settings, run, table, shadowed)
    if settings.link_model == LINK_BUDGET:
        _best_mcs_by_budget(settings, run, table)
    _time_left(settings, run, table.offset_km, table.time_left)
