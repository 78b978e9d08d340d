"""The paper's three KPIs, kept up to date device by device."""

import numpy as np

from leo_nbiot_env.jit import Array, Record, inline, stage

KPI_KEYS = ("throughput_kbps", "user_fairness", "coverage_fairness")
_DELAY_BINS_PER_OCTAVE = 32


@inline
def jain(total: float, squares: float, count: float) -> float:
    """Jain's index from running sums: (Σu)² / (n Σu²). It is 0 while nobody has been served."""
    return min(1.0, total * total / (count * squares)) if total > 0 and squares > 0 else 0.0


@inline
def update_satisfaction(run: Record, account: Record) -> None:
    """Bring the sums behind user fairness in line with a device's changed account."""
    before, after = account.satisfaction, account.sent_bits / account.generated_bits
    account.satisfaction = after
    run.satisfaction_sum += after - before
    run.satisfaction_squares += (after - before) * (after + before)


@stage
def write_kpis(settings: Record, run: Record, out: Array) -> None:
    """Write throughput in kbit/s, user fairness and coverage fairness to `out[:3]`.

    Throughput is bits sent over the time of all finished phases. User fairness is Jain's index
    of sent / generated over devices that have generated data; coverage fairness is the same
    over the coverage levels that have.
    """
    sent_bits, levels, total, squares = 0, 0, 0.0, 0.0
    for level in range(3):
        if run.level_generated_bits[level] > 0:
            satisfaction = run.level_sent_bits[level] / run.level_generated_bits[level]
            sent_bits += run.level_sent_bits[level]
            levels += 1
            total += satisfaction
            squares += satisfaction * satisfaction
    out[0] = sent_bits / (max(run.step, 1) * settings.phase_subframes)
    out[1] = jain(run.satisfaction_sum, run.satisfaction_squares, run.users)
    out[2] = jain(total, squares, levels)


@inline
def count_delay(run: Record, delay_s: float) -> None:
    """Count a delivered packet in a histogram of 1 + delay, indexed by the float's top bits."""
    top_bits = np.float32(1.0 + delay_s).view(np.int32) >> 18
    run.delays[top_bits - 127 * _DELAY_BINS_PER_OCTAVE] += 1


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
