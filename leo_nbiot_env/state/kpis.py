"""The paper's three KPIs, kept up to date device by device."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state.arrays import Account, State
from leo_nbiot_env.state.records import Totals

KPI_KEYS = ("throughput_kbps", "user_fairness", "coverage_fairness")
_DELAY_BINS_PER_OCTAVE = 32


@inline
def jain(total: float, squares: float, count: float) -> float:
    """Jain's index from running sums: (Σu)² / (n Σu²). It is 0 while nobody has been served."""
    return min(1.0, total * total / (count * squares)) if total > 0 and squares > 0 else 0.0


@inline
def update_satisfaction(totals: Totals, account: Account) -> None:
    """Bring the sums behind user fairness in line with a device's changed account."""
    before, after = account.satisfaction, account.sent_bits / account.generated_bits
    account.satisfaction = after
    totals.satisfaction_sum += after - before
    totals.satisfaction_squares += (after - before) * (after + before)


@stage
def write_kpis(state: State) -> None:
    """Write throughput in kbit/s, user fairness and coverage fairness to the outcome.

    Throughput is bits sent over the time of all finished phases. User fairness is Jain's index
    of sent / generated over devices that have generated data; coverage fairness is the same
    over the coverage levels that have.
    """
    totals, outcome = state.totals, state.outcome
    sent_bits, levels, total, squares = 0, 0, 0.0, 0.0
    for level in range(3):
        if totals.level_generated_bits[level] > 0:
            satisfaction = totals.level_sent_bits[level] / totals.level_generated_bits[level]
            sent_bits += totals.level_sent_bits[level]
            levels += 1
            total += satisfaction
            squares += satisfaction * satisfaction
    outcome.throughput_kbps = sent_bits / (max(state.run.step, 1) * state.settings.phase_subframes)
    outcome.user_fairness = jain(totals.satisfaction_sum, totals.satisfaction_squares, totals.users)
    outcome.coverage_fairness = jain(total, squares, levels)


@inline
def count_delay(totals: Totals, delay_s: float) -> None:
    """Count a delivered packet in a histogram of 1 + delay, indexed by the float's top bits."""
    top_bits = np.float32(1.0 + delay_s).view(np.int32) >> 18
    totals.delays[top_bits - 127 * _DELAY_BINS_PER_OCTAVE] += 1


def delay_quantile_s(histogram: Array, quantile: float) -> float:
    """Read a quantile from that histogram, to about 3% of 1 s + delay. NaN if it is empty."""
    if not histogram.any():
        return float("nan")
    octave, part = np.divmod(np.arange(len(histogram) + 1), _DELAY_BINS_PER_OCTAVE)
    edges_s = 2.0**octave * (1 + part / _DELAY_BINS_PER_OCTAVE) - 1
    counts = np.cumsum(histogram)
    rank = quantile * counts[-1]
    found = int(np.searchsorted(counts, rank))
    above = (counts[found] - rank) / histogram[found]
    return float(edges_s[found + 1] - above * (edges_s[found + 1] - edges_s[found]))


@inline
def level_served(state: State, level: int) -> float:
    """The fleet's traffic profile is known, though not each device's packets."""
    expected_bits = state.totals.level_nominal_bps[level] * state.run.now_s
    served = state.totals.level_sent_bits[level] / expected_bits if expected_bits > 0 else 0.0
    return float(min(served, 1.0))
