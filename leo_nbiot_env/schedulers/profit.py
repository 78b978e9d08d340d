"""What a grant is worth: the paper's profit function, and the controls that widen it."""

import numpy as np

from leo_nbiot_env.jit import Array, stage, summing_stage
from leo_nbiot_env.standard import MAX_BLOCK_BITS, MAX_MCS
from leo_nbiot_env.vectorised import F, exp2, log2

# Places in the array of controls. The first three are the paper's α, β and γ.
BUFFER, LINK, URGENCY, PER_BIT, SERVICE_PRICE, DEMAND_PRICE, PATIENCE, MARGINAL = range(8)
_GRID = 2.0**30
_SERVED_FLOOR = 0.02


@summing_stage
def largest(values: Array) -> np.float32:
    """The largest of some float32 values that are not negative, which order as their bits do."""
    top = np.int32(0)
    for place in range(len(values)):
        top = np.int32(max(top, F(values[place]).view(np.int32)))
    return np.int32(top).view(np.float32)


@stage
def write_paper_profits(
    buffer_bits: Array, mcs: Array, time_left: Array, controls: Array, out: Array
) -> None:
    """Equation 35: α · buffer / max(buffer) + β · (1 + MCS) / 11 + γ · (1 - time left).

    Profits are rounded to multiples of 2⁻³⁰. Their sums are then exact in any order, so that
    ties between groups fall the same way on every machine.
    """
    per_bit = controls[BUFFER] / max(np.float64(largest(buffer_bits)), 1.0)
    per_level, urgency = controls[LINK] / (1 + MAX_MCS), controls[URGENCY]
    for row in range(len(out)):
        profit = per_bit * buffer_bits[row] + per_level * np.float64(F(mcs[row]) + F(1))
        out[row] = np.rint((profit + urgency * (1.0 - time_left[row])) * _GRID) * (1 / _GRID)


@stage
def widen_profits(
    bits: Array,
    buffer_bits: Array,
    sent_bits: Array,
    mcs: Array,
    best_mcs: Array,
    controls: Array,
    spare: Array,
    profits: Array,
) -> None:
    """Turn the paper's profits into

        ((1 - per_bit) · profit + per_bit · bits / 1736)
            · (sent / demand + 0.02)^-service_price · demand^-demand_price
            · 2^(-patience · (best MCS - MCS))

    where demand is sent + buffer, which is what a base station knows of it. `spare` is
    float32 working space.
    """
    per_bit = controls[PER_BIT]
    if per_bit > 0:
        for row in range(len(profits)):
            profits[row] = (1 - per_bit) * profits[row] + per_bit / MAX_BLOCK_BITS * bits[row]
    service_price, demand_price = F(controls[SERVICE_PRICE]), F(controls[DEMAND_PRICE])
    patience = F(controls[PATIENCE])
    if service_price > 0 or demand_price > 0 or patience > 0:
        for row in range(len(profits)):
            demand = sent_bits[row] + buffer_bits[row]
            price = service_price * log2(sent_bits[row] + F(_SERVED_FLOOR) * demand)
            price += (demand_price - service_price) * log2(demand)
            spare[row] = -price - patience * (F(best_mcs[row]) - F(mcs[row]))
        for row in range(len(profits)):
            profits[row] *= exp2(spare[row])
