"""A summary of the phase, from 0 to 1 in every scenario, of what a base station can know."""

import math

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, inline, summing
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import memory_of
from leo_nbiot_env.compiled.searching import largest
from leo_nbiot_env.envs.parts import Observation
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.simulator.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.standard import MAX_BLOCK_BITS, MAX_MCS
from leo_nbiot_env.state import Stage, State, Table
from leo_nbiot_env.state.kpis import level_served
from leo_nbiot_env.state.summary import ACCESS_FEATURES, FEATURES


@inline
def _squash(value: float, middle: float) -> float:
    return value / (value + middle)


@inline
def _unit(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@summing
def _sums(count: int, table: Table) -> tuple[float, ...]:
    mcs = best_mcs = subframes = bits = f32(0)
    time_left = held = served = served2 = f32(0)
    for row in range(count):
        satisfaction = table.sent_bits[row] / (table.sent_bits[row] + table.buffer_bits[row])
        served += satisfaction
        served2 += satisfaction * satisfaction
        held += table.buffer_bits[row]
        time_left += table.time_left[row]
        mcs += f32(table.mcs[row])
        best_mcs += f32(table.best_mcs[row])
        subframes += f32(table.subframes[row])
        bits += f32(table.bits[row])
    return mcs, best_mcs, subframes, bits, time_left, held, served, served2  # type: ignore[return-value]


@stage
def observe(state: State) -> None:
    settings, run, table, out = state.settings, state.run, state.table, state.summary
    count = np.float64(max(run.candidates, 1))
    mcs, best_mcs, subframes, bits, time_left, held, served, served2 = _sums(run.candidates, table)
    most_held = np.float64(largest(table.buffer_bits[: run.candidates]))
    busiest = occupied = 0
    for group in range(run.groups):
        members = run.group_start[group + 1] - run.group_start[group]
        busiest, occupied = max(busiest, members), occupied + (members > 0)
    out.prefer_throughput, out.prefer_user_fairness = run.preference[0], run.preference[1]
    out.prefer_coverage_fairness = run.preference[2]
    out.episode_progress, out.pass_progress = run.step / settings.steps, run.pass_progress
    out.age = _squash(run.now_s, 86_400.0)
    out.load = _squash(subframes / (run.data_subframes * settings.subcarriers), 10.0)
    out.load_trend = _squash(run.approaching + 1.0, run.nearby + 1.0)
    out.busiest_group = busiest / count
    out.share_length = _squash(run.data_subframes / max(occupied, 1), 160.0 * settings.stretch)
    out.mean_mcs, out.mean_best_mcs = mcs / count / MAX_MCS, best_mcs / count / MAX_MCS
    out.mean_time_left = _unit(time_left / count)
    out.mean_buffer = _unit(held / count / max(most_held, 1.0))
    out.largest_buffer = _unit(math.log2(1 + most_held) / 32)
    out.mean_block = _unit(bits / count / MAX_BLOCK_BITS)
    out.mean_satisfaction = _unit(served / count)
    out.satisfaction_spread = _unit(2 * math.sqrt(_unit(served2 / count - (served / count) ** 2)))
    out.good_level_served, out.medium_level_served = (
        level_served(state, 0),
        level_served(state, 1),
    )
    out.bad_level_served = level_served(state, 2)
    full_kbps = 2 * KBPS_PER_SUBCARRIER * settings.subcarriers / settings.stretch
    out.throughput = _unit(state.outcome.throughput_kbps / full_kbps)
    out.last_grid_use = _unit(run.last_grid_use)


@stage
def observe_access(state: State) -> None:
    """The shares of the preambles are taken over all the CE levels."""
    cell, out, offered = state.cell, state.summary, 0
    for resource in cell.resources:
        offered += resource.opportunities * resource.preambles
    out.preambles_through = cell.phase.successes / max(offered, 1)
    out.preambles_collided = cell.phase.collided / max(offered, 1)
    out.access_time = _unit(2 * (1 - state.run.data_subframes / state.settings.phase_subframes))
    out.barring = 1 - cell.in_force[state.run.satellite].open_share


class PhaseSummary(Observation):
    """This is the preference, and the phase's load, links, buffers and service so far."""

    features, bounds = FEATURES, (0, 1)

    def stages(self, model: Model) -> list[Stage]:
        return [observe]

    def memory(self, state: State) -> Array:
        return memory_of(state.summary, np.float32)[: len(self.features)]


class AccessSummary(PhaseSummary):
    """That, and the phase's random access."""

    features = FEATURES + ACCESS_FEATURES

    def stages(self, model: Model) -> list[Stage]:
        return [observe, observe_access]
