"""A summary of the phase, from 0 to 1 in every scenario, of what a base station can know."""

import math

import numpy as np

from leo_nbiot_env.envs.rewards import KBPS_PER_SUBCARRIER
from leo_nbiot_env.jit import Array, Record, inline, stage, summing_stage
from leo_nbiot_env.schedulers.profit import largest
from leo_nbiot_env.standard import MAX_BLOCK_BITS, MAX_MCS
from leo_nbiot_env.state import Table
from leo_nbiot_env.vectorised import F

FEATURES = (
    "prefer_throughput",
    "prefer_user_fairness",
    "prefer_coverage_fairness",
    "episode_progress",
    "pass_progress",
    "age",
    "load",
    "load_trend",
    "busiest_group",
    "share_length",
    "mean_mcs",
    "mean_best_mcs",
    "mean_time_left",
    "mean_buffer",
    "largest_buffer",
    "mean_block",
    "mean_satisfaction",
    "satisfaction_spread",
    "good_level_served",
    "medium_level_served",
    "bad_level_served",
    "throughput",
    "last_grid_use",
)
ACCESS_FEATURES = ("preambles_through", "preambles_collided", "access_time", "barring")
_SUMMARY_SIZE = len(FEATURES)


@inline
def _squash(value: float, middle: float) -> float:
    return value / (value + middle)


@summing_stage
def _sums(count: int, table: Table) -> tuple[float, ...]:
    mcs = best_mcs = subframes = bits = F(0)
    time_left = held = served = served2 = F(0)
    for row in range(count):
        satisfaction = table.sent_bits[row] / (table.sent_bits[row] + table.buffer_bits[row])
        served += satisfaction
        served2 += satisfaction * satisfaction
        held += table.buffer_bits[row]
        time_left += table.time_left[row]
        mcs += F(table.mcs[row])
        best_mcs += F(table.best_mcs[row])
        subframes += F(table.subframes[row])
        bits += F(table.bits[row])
    return mcs, best_mcs, subframes, bits, time_left, held, served, served2  # type: ignore[return-value]


@stage
def observe(
    settings: Record, run: Record, table: Table, throughput_kbps: float, out: Array
) -> None:
    """Write FEATURES, and ACCESS_FEATURES if `out` has room for them."""
    count = max(run.candidates, 1)
    mcs, best_mcs, subframes, bits, time_left, held, served, served2 = _sums(run.candidates, table)
    most_held = largest(table.buffer_bits[: run.candidates])
    busiest = occupied = 0
    for group in range(run.groups):
        members = run.group_start[group + 1] - run.group_start[group]
        busiest, occupied = max(busiest, members), occupied + (members > 0)
    for kpi in range(3):
        out[kpi] = run.preference[kpi]
        # The fleet's traffic profile is known, though not each device's packets.
        expected_bits = run.level_nominal_bps[kpi] * run.now_s
        out[18 + kpi] = run.level_sent_bits[kpi] / expected_bits if expected_bits > 0 else 0.0
    out[3], out[4], out[5] = (
        run.step / settings.steps,
        run.pass_progress,
        _squash(run.now_s, 86_400),
    )
    out[6] = _squash(subframes / (run.data_subframes * settings.subcarriers), 10)
    out[7] = _squash(run.approaching + 1, run.nearby + 1)
    out[8], out[9] = busiest / count, _squash(run.data_subframes / max(occupied, 1), 160)
    out[10], out[11] = mcs / count / MAX_MCS, best_mcs / count / MAX_MCS
    out[12], out[13] = time_left / count, held / count / max(most_held, 1)
    out[14], out[15] = math.log2(1 + most_held) / 32, bits / count / MAX_BLOCK_BITS
    out[16] = served / count
    out[17] = 2 * math.sqrt(max(0.0, served2 / count - (served / count) ** 2))
    out[21] = throughput_kbps / (2 * KBPS_PER_SUBCARRIER * settings.subcarriers)
    out[22] = run.last_grid_use
    if len(out) > _SUMMARY_SIZE:
        slots = run.opportunities * settings.preambles
        out[23], out[24] = run.candidates / slots, run.collided_slots / slots
        out[25], out[26] = 2 * (1 - run.data_subframes / settings.phase_subframes), run.barring
    for place in range(len(out)):
        out[place] = min(max(out[place], np.float32(0)), np.float32(1))
