"""From a device's offset from the satellite to its MCS, its best MCS and its time left."""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.standard import MAX_MCS
from leo_nbiot_env.state import GAIN_POINTS, SHADOW_POINTS, Stage, State
from leo_nbiot_env.world import chance

SAG_PER_KM2 = f32(0.5 / EARTH_RADIUS_KM)  # how the ground falls away from the point below


def steady_mcs(scenario: Scenario) -> list[Stage]:
    """Fill in `mcs` as it is without shadowing, with -1 where the link does not close."""
    return [_snr_now, *_by_snr(scenario)] if scenario.link_model == "budget" else [_mcs_by_rings]


def _by_snr(scenario: Scenario) -> list[Stage]:
    return (
        [_mcs_by_snr, _close_by_repeating] if scenario.radio.max_repetitions > 1 else [_mcs_by_snr]
    )


def adapt(scenario: Scenario) -> list[Stage]:
    """Fill in `mcs`, by the paper's rings or by the link budget."""
    if scenario.link_model != "budget":
        return [_mcs_by_rings] + [_snr_by_mcs] * bool(scenario.access)
    shadowing = [_shadow] if scenario.link.shadowing_std_db > 0 else []
    return [_snr_now, *shadowing, *_by_snr(scenario)]


def foresee(scenario: Scenario) -> list[Stage]:
    """Fill in `best_mcs` and `time_left`."""
    return [_best_mcs_by_snr, _time_left] if scenario.link_model == "budget" else [_time_left]


@inline
def closest_km(along: f32, step_km: f32) -> f32:
    """The offset along the track in the phase in which the beam comes closest."""
    return along - np.rint(along * (f32(1) / step_km)) * step_km


@inline
def ring(offset2: f32, radius: f32, by_area: bool) -> np.int32:
    per_km = f32(1) / radius
    share = offset2 * (per_km * per_km) if by_area else np.sqrt(offset2) * per_km
    return np.int32(max(f32(0), min(f32(MAX_MCS), f32(MAX_MCS + 1) * (f32(1) - share))))


@stage
def _mcs_by_rings(state: State) -> None:
    """The rings give `best_mcs` too."""
    run, table, by_area = state.run, state.table, state.link.equal_area_rings
    along = table.along_km
    across = table.across_km
    radius = f32(run.radius_km)
    step_km = f32(run.step_km)
    for row in range(run.candidates):
        closest, across2 = closest_km(along[row], step_km), across[row] * across[row]
        table.mcs[row] = ring(along[row] * along[row] + across2, radius, by_area)
        table.best_mcs[row] = ring(closest * closest + across2, radius, by_area)


@stage
def _snr_by_mcs(state: State) -> None:
    """Where a model needs an SNR, each ring has the one that its MCS requires."""
    for row in range(state.run.candidates):
        state.table.snr[row] = state.link.required_snr[state.table.mcs[row]]


@compiled
def write_snr(state: State, closest: bool, out: Array, moved_km: f32) -> None:
    """The linear SNR once the beam has moved so far or, with `closest`, at its closest phase."""
    table, gain_points, count = state.table, state.work.gain_points, state.run.candidates
    along, across, below = table.along_km, table.across_km, table.below_km
    step_km, points_per_sin2 = f32(state.run.step_km), state.link.gain_points_per_sin2
    orbital, altitude_km = state.settings.orbital, f32(state.strip.altitude_km)
    for row in range(count):
        ahead = closest_km(along[row], step_km) if closest else along[row] - moved_km
        offset2 = ahead * ahead + across[row] * across[row]
        gained = (along[row] * along[row] - ahead * ahead) * SAG_PER_KM2
        depth = below[row] - gained if orbital else altitude_km + offset2 * SAG_PER_KM2
        out[row] = f32(1) / (offset2 + depth * depth)
        gain_points[row] = min(offset2 * out[row] * points_per_sin2, f32(GAIN_POINTS))
    for row in range(count):
        point = np.uint32(np.int32(gain_points[row]))
        low, high = state.link.snr_at_1km[point], state.link.snr_at_1km[point + np.uint32(1)]
        out[row] *= low + (high - low) * (gain_points[row] - f32(point))
    if len(state.sites.gain):
        for row in range(count):
            out[row] *= state.sites.gain[np.uint32(table.device[row])]


@compiled
def write_highest_mcs(state: State, snr: Array, out: Array) -> None:
    """Equation 1: the highest MCS whose required SNR is met, or -1."""
    count = state.run.candidates
    for row in range(count):
        out[row] = -1
    for level in range(MAX_MCS + 1):
        required = state.link.required_snr[level]
        for row in range(count):
            out[row] += snr[row] >= required


@stage
def _snr_now(state: State) -> None:
    write_snr(state, False, state.table.snr, f32(0))


@stage
def _shadow(state: State) -> None:
    run, table = state.run, state.table
    for row in range(run.candidates):
        draw = chance.draw(run.seed, chance.SHADOWING, table.device[row], run.slot)
        table.snr[row] *= state.link.shadow_gain[draw % np.uint64(SHADOW_POINTS)]


@stage
def _mcs_by_snr(state: State) -> None:
    write_highest_mcs(state, state.table.snr, state.table.mcs)


@stage
def _close_by_repeating(state: State) -> None:
    table, least_snr = state.table, state.link.least_snr
    for row in range(state.run.candidates):
        table.mcs[row] += (table.mcs[row] < 0) & (table.snr[row] >= least_snr)


@stage
def _best_mcs_by_snr(state: State) -> None:
    table, best_snr = state.table, state.table.best_snr
    write_snr(state, True, best_snr, f32(0))
    write_highest_mcs(state, best_snr, table.best_mcs)
    for row in range(state.run.candidates):
        table.best_mcs[row] = max(table.best_mcs[row], table.mcs[row])


@stage
def _time_left(state: State) -> None:
    table = state.table
    radius = f32(state.run.radius_km)
    whole_pass = state.link.whole_pass_time
    along, across = table.along_km, table.across_km
    for row in range(state.run.candidates):
        half_chord = np.sqrt(max(f32(0), radius * radius - across[row] * across[row]))
        path = half_chord + (half_chord if whole_pass else along[row])
        table.time_left[row] = max(f32(0), min(f32(1), path * (f32(0.5) / radius)))
