"""How an action in [-1, 1]ⁿ becomes profit weights and the other controls, and back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.errors import InputError
from leo_nbiot_env.jit import Array, Record, inline, stage
from leo_nbiot_env.schedulers import checks, profit
from leo_nbiot_env.schedulers.whole_phase import WEIGHT_DECIMALS

WEIGHTS_SIZE, CONTROL_SIZE, ACCESS_SIZE = 3, 8, 10
MAX_SERVICE_PRICE = 16.0
MAX_DEMAND_RATIO = 0.75
MAX_PATIENCE = 8.0
MAX_BARRING_OCTAVES = 8.0
_ROUNDING = 10.0**WEIGHT_DECIMALS


@inline
def _unit(value: float) -> float:
    return (min(max(value, -1.0), 1.0) + 1) / 2


@stage
def set_controls(settings: Record, run: Record, action: Array) -> None:
    """Read an action of any of the three sizes. Controls that it lacks stay at the paper's 0."""
    controls = run.controls
    total = _unit(action[0]) + _unit(action[1]) + _unit(action[2])
    for place in range(3):
        weight = _unit(action[place]) / total if total > 0 else 1 / 3
        controls[place] = np.rint(weight * _ROUNDING) / _ROUNDING  # undoes float32's error
    if len(action) >= CONTROL_SIZE:
        service_price = MAX_SERVICE_PRICE * _unit(action[4]) ** 2
        controls[profit.PER_BIT] = _unit(action[3])
        controls[profit.SERVICE_PRICE] = service_price
        controls[profit.DEMAND_PRICE] = service_price * MAX_DEMAND_RATIO * _unit(action[5])
        controls[profit.PATIENCE] = MAX_PATIENCE * _unit(action[6]) ** 2
        controls[profit.MARGINAL] = _unit(action[7])
    if len(action) >= ACCESS_SIZE:
        most = settings.phase_subframes // (2 * settings.opportunity_subframes)
        run.opportunities = np.rint(1 + (most - 1) * _unit(action[8]))
        run.barring = 1 - 2 ** (-MAX_BARRING_OCTAVES * _unit(action[9]))


def weights_action(weights: Sequence[float]) -> Array:
    """The action of Weights-v0 that sets these α, β, γ."""
    return (2 * np.array(checks.proportions("weights", weights)) - 1).astype(np.float32)


class Controls(NamedTuple):
    """A setting of Control-v0 in its own units. The defaults after `weights` are the paper's."""

    weights: tuple[float, float, float] = (0.2, 0.7, 0.1)
    per_bit: float = 0.0
    service_price: float = 0.0
    demand_ratio: float = 0.0
    patience: float = 0.0
    marginal: float = 0.0

    def action(self) -> Array:
        """The action that sets these controls."""
        limits = np.array([1, MAX_SERVICE_PRICE, MAX_DEMAND_RATIO, MAX_PATIENCE, 1])
        for name, value, limit in zip(self._fields[1:], self[1:], limits, strict=True):
            if not 0 <= value <= limit:
                raise InputError(f"{name} must be from 0 to {limit:g}, not {value}")
        units = (np.array(self[1:]) / limits) ** np.array([1, 0.5, 1, 0.5, 1])
        return np.append(weights_action(self.weights), 2 * units - 1).astype(np.float32)
