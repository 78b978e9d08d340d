"""How an action in [-1, 1]ⁿ becomes profit weights and the other controls, and back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from leo_nbiot_env.compiled.jit import Array, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Action
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers import checks, packing
from leo_nbiot_env.schedulers.whole_phase import WEIGHT_DECIMALS
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Pricing, Stage, State
from leo_nbiot_env.world.access.system_information import legal_period_ms

# The places of an action.
BUFFER, LINK, URGENCY, PER_BIT, SERVICE_PRICE, DEMAND_RATIO, PATIENCE, MARGINAL = range(8)
ACCESS_TIME, BARRING = 8, 9
WEIGHTS_SIZE, CONTROL_SIZE, ACCESS_SIZE = URGENCY + 1, MARGINAL + 1, BARRING + 1
WEIGHT_NAMES = ("alpha", "beta", "gamma")
MAX_SERVICE_PRICE = 16.0
MAX_DEMAND_RATIO = 0.75
MAX_PATIENCE = 8.0
MAX_BARRING_OCTAVES = 8.0
_ROUNDING = 10.0**WEIGHT_DECIMALS


@inline
def _unit(value: float) -> float:
    return (min(max(value, -1.0), 1.0) + 1) / 2


@inline
def _weight(value: float, total: float) -> float:
    weight = _unit(value) / total if total > 0 else 1 / 3
    return float(np.rint(weight * _ROUNDING) / _ROUNDING)  # undoes float32's error


@stage
def read_weights(state: State) -> None:
    action, pricing = state.action, state.pricing
    total = _unit(action[BUFFER]) + _unit(action[LINK]) + _unit(action[URGENCY])
    pricing.per_bit = 0
    pricing.buffer_weight = _weight(action[BUFFER], total)
    pricing.link_weight = _weight(action[LINK], total)
    pricing.urgency_weight = _weight(action[URGENCY], total)


@inline
def _set_controls(action: Array, pricing: Pricing) -> None:
    pricing.per_bit = _unit(action[PER_BIT])
    pricing.service_price = MAX_SERVICE_PRICE * _unit(action[SERVICE_PRICE]) ** 2
    pricing.demand_price = pricing.service_price * MAX_DEMAND_RATIO * _unit(action[DEMAND_RATIO])
    pricing.patience = MAX_PATIENCE * _unit(action[PATIENCE]) ** 2
    pricing.marginal = _unit(action[MARGINAL])


@stage
def read_controls(state: State) -> None:
    _set_controls(state.action, state.pricing)


@stage
def read_access_controls(state: State) -> None:
    """Set CE level 0's period and the barring for this satellite's next phase.

    They take the place of the scenario's load control. The period is the nearest legal one.
    """
    cell, wanted = state.cell, state.cell.wanted[state.run.satellite]
    more = (cell.settings.most_opportunities - 1) * _unit(state.action[ACCESS_TIME])
    period_ms = 1000 * state.settings.slot_s / np.rint(1 + more)
    wanted.period_ms[0] = legal_period_ms(cell.resources[0], period_ms)
    barring = 1 - 2 ** (-MAX_BARRING_OCTAVES * _unit(state.action[BARRING]))
    wanted.open_share, wanted.least_dbm = 1 - barring, cell.configured.least_dbm


def weights_action(weights: Sequence[float]) -> Array:
    """Return the action of Weights-v0 that sets these α, β, γ."""
    return (2 * np.array(checks.proportions("weights", weights)) - 1).astype(np.float32)


def action_weights(action: ArrayLike) -> tuple[float, float, float]:
    """Return the α, β, γ that an action of Weights-v0 sets: the inverse of `weights_action`."""
    values = checks.numbers("the action", action)
    if len(values) != WEIGHTS_SIZE:
        raise InputError(f"an action of Weights-v0 has {WEIGHTS_SIZE} values, not {len(values)}")
    units = (np.clip(values, -1, 1) + 1) / 2
    shares = units / units.sum() if units.any() else np.full(WEIGHTS_SIZE, 1 / 3)
    alpha, beta, gamma = (np.rint(shares * _ROUNDING) / _ROUNDING).tolist()
    return alpha, beta, gamma


class Controls(NamedTuple):
    """This is a setting of Control-v0 in its own units.

    The defaults after `weights` are the paper's.
    """

    weights: tuple[float, float, float] = (0.2, 0.7, 0.1)
    per_bit: float = 0.0
    service_price: float = 0.0
    demand_ratio: float = 0.0
    patience: float = 0.0
    marginal: float = 0.0

    def action(self) -> Array:
        """Return the action that sets these controls."""
        limits = np.array([1, MAX_SERVICE_PRICE, MAX_DEMAND_RATIO, MAX_PATIENCE, 1])
        for name, value, limit in zip(self._fields[1:], self[1:], limits, strict=True):
            if not 0 <= value <= limit:
                raise InputError(f"{name} must be from 0 to {limit:g}, not {value}")
        units = (np.array(self[1:]) / limits) ** np.array([1, 0.5, 1, 0.5, 1])
        return np.append(weights_action(self.weights), 2 * units - 1).astype(np.float32)


# The best fixed controls found for `paper` at the default preference; see docs/agents.md.
FAIR_RATE = Controls(per_bit=1, service_price=1.5, demand_ratio=0.35, patience=8, marginal=1)
_FAIR_RATE_ACTION = FAIR_RATE.action().astype(np.float64)


@stage
def take_fair_rate(state: State) -> None:
    _set_controls(_FAIR_RATE_ACTION, state.pricing)


class Weights(Action):
    """These are the paper's α, β and γ."""

    names: Sequence[str] = WEIGHT_NAMES

    def stages(self, model: Model) -> list[Stage]:
        return [read_weights, packing.paper_profits]


class WiderControls(Action):
    """Those, and the five further `Controls`."""

    names: Sequence[str] = (*WEIGHT_NAMES, *Controls._fields[1:])
    time_shares = "marginal"  # as far as the action says

    def stages(self, model: Model) -> list[Stage]:
        return [read_weights, read_controls, packing.paper_profits, packing.wider_profits]


class AccessControls(WiderControls):
    """Those, and the NPRACH opportunities and the barring of the next phase."""

    names = (*WiderControls.names, "access_time", "barring")
    needs_access = True

    def after_packing(self, model: Model) -> list[Stage]:
        return [read_access_controls]

    def why_idle(self) -> None:
        """Barring matters however few the requests are."""
