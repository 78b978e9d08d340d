"""Each candidate's features, from -1 to 1 in every scenario, of what a base station can know.

That is the candidates' reports and places, its own grants, and the fleet's nominal traffic.
docs/environments.md says what each feature means.
"""

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.maths import log2, soften
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.actions.weights import take_fair_rate
from leo_nbiot_env.schedulers import packing
from leo_nbiot_env.simulator import phase
from leo_nbiot_env.simulator.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.standard import MAX_MCS
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.kpis import level_served
from leo_nbiot_env.state.summary import AT

_ORBIT_S = 6000.0
_TINY = 2.0**-100


def describe() -> list[Stage]:
    """Price the phase as `fair-rate` would, and write the features."""
    pricing = [take_fair_rate, packing.wider_profits, *phase.share_by_need()]
    return [*pricing, _describe_grants, _describe_passes, _describe_needs]


@inline
def _clip(value: f32) -> f32:
    return max(f32(-1), min(f32(1), value))


@stage
def _describe_grants(state: State) -> None:
    """Write what the grant carries, how `fair-rate` ranks it, and how it fits its group's share."""
    run, table, out, count = state.run, state.table, state.scoring.features, state.run.candidates
    per_stretch = f32(1 / state.settings.stretch)  # lengths and rates are as at 15 kHz
    per_cut_off, worth = 1 / max(run.cut_off, _TINY), state.scoring.over_cut_off
    for row in range(count):
        state.scoring.fair_rate_profit[row] = table.profit[row]
        worth[row] = min(max(table.profit[row] * per_cut_off, _TINY), 1 / _TINY)
    for row in range(count):
        out[AT.fair_rate, row] = soften(log2(worth[row] / f32(table.subframes[row])) * f32(0.25))
    for row in range(count):
        subframes = f32(table.subframes[row]) * per_stretch
        kbps = f32(table.bits[row]) / subframes
        out[AT.rate, row] = (kbps - f32(KBPS_PER_SUBCARRIER)) / (kbps + f32(KBPS_PER_SUBCARRIER))
        out[AT.length, row] = (subframes - f32(40)) / (subframes + f32(40))
    for row in range(count):
        out[AT.block_fill, row] = f32(table.bits[row]) / f32(table.block_bits[row])
        out[AT.buffer_share, row] = f32(table.bits[row]) / table.buffer_bits[row]
    for group in range(run.groups):
        first, stop = run.group_start[group], run.group_start[group + 1]
        share, lengths = f32(run.group_subframes[group]), table.subframes[first:stop]
        shares, fits = out[AT.group_share][first:stop], out[AT.group_fit][first:stop]
        part, per_subframe = share / f32(run.data_subframes), f32(1) / max(share, f32(1))
        for row in range(len(lengths)):
            filled = np.floor(share / f32(lengths[row])) * f32(lengths[row])
            shares[row], fits[row] = part, min(f32(1), filled * per_subframe)


@stage
def _describe_passes(state: State) -> None:
    """Write the link now, and what the rest of this pass and of the episode will bring."""
    run, table, out, count = state.run, state.table, state.scoring.features, state.run.candidates
    phases_per_km = f32(1 / max(run.step_km, 1e-3))
    orbits_left = f32(max(state.settings.end_s - run.now_s, 0.0) / _ORBIT_S)
    for row in range(count):
        gap = f32(table.best_mcs[row]) - f32(table.mcs[row])
        out[AT.mcs, row] = f32(table.mcs[row]) / f32(MAX_MCS)
        out[AT.below_best, row] = min(gap, f32(1))
    for row in range(count):
        gap = soften((f32(table.best_mcs[row]) - f32(table.mcs[row])) * f32(0.5))
        to_come = gap if table.along_km[row] > 0 else f32(0)
        out[AT.mcs_to_come, row], out[AT.mcs_gone, row] = to_come, gap - to_come
    for row in range(count):
        out[AT.ahead, row] = soften(table.along_km[row] * phases_per_km * f32(0.5))
    for row in range(count):
        out[AT.time_left, row] = table.time_left[row]
        out[AT.last_chance, row] = f32(1) / (f32(1) + orbits_left + table.time_left[row])


@inline
def _jain_slope(total: float, squares: float) -> tuple[f32, f32]:
    """Jain's index of n values grows with one of them, u, at slope · (1 - u / par) / n."""
    if squares <= 1e-12 or total <= 0:
        return f32(2), f32(1)
    return f32(2 * total / squares), f32(squares / total)


@compiled
def _write_level_needs(state: State, capacity_bits: float, elapsed_s: float) -> None:
    """For each candidate, write its level's need, and what a bit adds to the levels' fairness."""
    levels, total, squares = 0, 0.0, 0.0
    for level in range(3):
        served = level_served(state, level)
        levels += state.totals.level_nominal_bps[level] > 0
        total, squares = total + served, squares + served * served
    slope, par = _jain_slope(total, squares)
    scoring = state.scoring
    needs, worths = scoring.need_of_level, scoring.worth_of_level
    for level in range(3):
        needs[level] = 1 - level_served(state, level) / par
        expected_bits = levels * state.totals.level_nominal_bps[level] * elapsed_s
        worths[level] = slope * needs[level] * capacity_bits / max(expected_bits, 1.0)
        needs[level] = _clip(needs[level])
    for row in range(state.run.candidates):
        own = np.uint8(state.devices.level[np.uint32(state.table.device[row])])
        scoring.features[AT.level_need, row], scoring.level_worth[row] = needs[own], worths[own]


@stage
def _describe_needs(state: State) -> None:
    """How well the device and its coverage level are served, and what its grant adds to the return.

    Demand and capacity are taken to grow in step, so that the gain does not depend on the time.
    """
    settings, run, table, ledger = state.settings, state.run, state.table, state.scoring.ledger
    out, count, fleet = state.scoring.features, run.candidates, len(state.devices.level)
    elapsed_s, nominal = max(run.now_s, settings.slot_s), state.totals.level_nominal_bps
    grid = settings.steps * settings.phase_subframes * settings.subcarriers / settings.stretch
    capacity_bits = KBPS_PER_SUBCARRIER * grid * elapsed_s / settings.end_s
    usual_bits = f32((nominal[0] + nominal[1] + nominal[2]) * elapsed_s / fleet)
    slope, par = _jain_slope(ledger.satisfaction_sum, ledger.satisfaction_squares)
    _write_level_needs(state, capacity_bits, elapsed_s)
    demand, user_worth = state.scoring.demand_bits, state.scoring.user_worth
    level_worth = state.scoring.level_worth
    for row in range(count):
        demand[row] = table.sent_bits[row] + table.buffer_bits[row]
        out[AT.demand, row] = (demand[row] - usual_bits) / (demand[row] + usual_bits)
    for row in range(count):
        out[AT.satisfaction, row] = table.sent_bits[row] / demand[row]
        out[AT.satisfaction_step, row] = min(f32(1), f32(table.bits[row]) / demand[row])
    fair_bits = slope * f32(capacity_bits / fleet)
    for row in range(count):
        need = f32(1) - (table.sent_bits[row] + f32(0.5) * f32(table.bits[row])) / (
            demand[row] * par
        )
        out[AT.user_need, row], user_worth[row] = _clip(need), need * fair_bits / demand[row]
    usual_kbps = f32(KBPS_PER_SUBCARRIER / settings.stretch)
    bits, users, levels = f32(run.preference[0]), f32(run.preference[1]), f32(run.preference[2])
    for row in range(count):
        worth = bits + users * user_worth[row] + levels * level_worth[row]
        rate = f32(table.bits[row]) / (usual_kbps * f32(table.subframes[row]))
        out[AT.gain, row] = soften(worth * rate)


@stage
def note_reports(state: State) -> None:
    """After packing: enter each candidate's satisfaction, with its grant, in the ledger."""
    table, ledger, known = state.table, state.scoring.ledger, state.scoring.known_satisfaction
    now, total, squares = state.scoring.new_satisfaction, 0.0, 0.0
    for row in range(state.run.candidates):
        granted = f32(table.bits[row]) if table.subcarrier[row] >= 0 else f32(0)
        now[row] = (table.sent_bits[row] + granted) / (
            table.sent_bits[row] + table.buffer_bits[row]
        )
    for row in range(state.run.candidates):
        device = np.uint32(table.device[row])
        before, after = np.float64(known[device]), np.float64(now[row])
        total, squares = total + (after - before), squares + (after - before) * (after + before)
        known[device] = now[row]
    ledger.satisfaction_sum += total
    ledger.satisfaction_squares += squares
