"""A tighter upper bound, which knows who is in the beam, at which MCS, in which phase.

It is the Lagrangian dual of the relaxation in `bound.py`, with a limit on the time of each
phase of the pass in place of one on their sum. Each phase gets a price, and each device buys its
bits in the phase in which they are cheapest. Only bits that come before the beam's last visit can
be sent. Doppler groups, grant sizes, padding and the order of the passes stay relaxed.

Any prices give a true bound. Good ones are searched on pools of like devices, with the choice of
phase smoothed; the figure is then taken on every device, with no smoothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from leo_nbiot_env import load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.standard import BLOCK_BITS, MAX_MCS, RU_COUNTS, RU_SUBFRAMES
from leo_nbiot_experiments.bounds.sightings import check_floors, sight

_KBPS = (BLOCK_BITS[: MAX_MCS + 1] / RU_COUNTS).max(axis=1) / RU_SUBFRAMES  # of one subcarrier
_MOST_UNPOOLED = 12_000
_SMOOTHINGS = (0.03, 0.01, 0.003)  # of the logarithm of a price
_LOG_LIMITS = (-12.0, 8.0)


class _Buyers(NamedTuple):
    """Devices, or pools of them. Satisfaction u is what each chooses."""

    share: Array  # of all devices
    kbps: Array  # the throughput that it adds at u = 1
    most: Array  # its highest u
    level: Array  # from 0
    first_phase: Array
    mcs: Array


def _pooled(devices: _Buyers) -> _Buyers:
    """One device stands for all that have its level, its best phases and about its demand."""
    if len(devices.share) <= _MOST_UNPOOLED:
        return devices
    best = devices.mcs.max(axis=1)
    peak, phases = devices.mcs.argmax(axis=1), (devices.mcs == best[:, None]).sum(axis=1)
    keys = [devices.first_phase + peak, phases, best, devices.level, np.log2(devices.kbps) // 1]
    key = np.zeros(len(best), np.int64)
    for column in keys:
        values = (column - column.min()).astype(np.int64)
        key = key * (values.max() + 1) + values
    _, one, pool = np.unique(key, return_index=True, return_inverse=True)
    share, kbps = np.bincount(pool, devices.share), np.bincount(pool, devices.kbps)
    most = np.bincount(pool, devices.kbps * devices.most) / kbps
    return _Buyers(share, kbps, most, *(column[one] for column in devices[3:]))


def _choices(buyers: _Buyers, worth: Array, weight: float, floor: float) -> tuple[Array, float]:
    """The u that maximise worth · u + weight · (mean u - √(floor · mean u²)), and that maximum."""
    gain, most = worth / buyers.share + weight, buyers.most
    if weight * floor == 0 or not (gain * most > 0).any():
        served = most * (gain > 0)
        return served, float(buyers.share @ (gain * served))
    penalty = weight * np.sqrt(floor)

    def served_at(spread: float) -> Array:
        return np.asarray(np.minimum(np.maximum(gain, 0) * (spread / penalty), most))

    def excess(spread: float) -> float:
        return float(np.sqrt(buyers.share @ served_at(spread) ** 2) / spread - 1)

    served = served_at(brentq(excess, 1e-9, 1.001, xtol=1e-10) if excess(1e-9) > 0 else 0)
    return served, float(
        buyers.share @ (gain * served) - penalty * np.sqrt(buyers.share @ served**2)
    )


class TimedBound:
    """The bound for one scenario on the strip and one seed."""

    def __init__(self, scenario: ScenarioSource, seed: int = 0) -> None:
        scenario = load_scenario(scenario)
        seen, radio = sight(scenario, seed), scenario.radio
        self._phases = scenario.phases_per_pass
        usable = radio.phase_subframes // RU_SUBFRAMES * RU_SUBFRAMES / radio.phase_subframes
        self._supply = (
            radio.beam_subcarriers * usable / self._phases
        )  # of each phase, in subcarriers
        self._devices = _Buyers(
            np.full(len(seen.demand), 1 / len(seen.demand)),
            seen.demand / (scenario.strip_passes * self._phases * radio.phase_subframes),
            np.minimum(seen.in_time * (1 + 1e-6) / seen.demand, 1),  # buffers are float32
            np.unique(seen.level, return_inverse=True)[1],
            seen.first_phase,
            seen.mcs,
        )
        self._pools = _pooled(self._devices)
        self._level_kbps = np.bincount(self._devices.level, self._devices.kbps)
        self._scale = float(radio.beam_subcarriers * _KBPS.mean())  # keeps the multipliers near 1

    def _dual(
        self, point: Array, buyers: _Buyers, floors: tuple[float, float], smoothing: float
    ) -> tuple[float, Array]:
        """Its value and gradient. A point is each phase's log price for a subcarrier, then the
        multiplier of user fairness, then for each coverage level the price of being ahead."""
        log_prices = point[: self._phases]
        weight = point[self._phases]
        ahead = point[self._phases + 1 :]
        phase = np.minimum(
            buyers.first_phase[:, None] + np.arange(buyers.mcs.shape[1]), self._phases - 1
        )
        log_costs = log_prices[phase] - np.append(np.log(_KBPS), -50.0)[buyers.mcs]
        cheapest = log_costs.min(axis=1)
        mix = np.exp((cheapest[:, None] - log_costs) / max(smoothing, 1e-9))
        cost = np.exp(cheapest - smoothing * np.log(mix.sum(axis=1)))
        # Jain's index of levels s is at least J if and only if Σ s ≥ √(J · levels) · |s|.
        length = np.hypot(np.linalg.norm(ahead), smoothing / 3 + 1e-12)
        cone = np.sqrt(floors[1] * len(ahead))
        level_prices = length - cone * ahead if floors[1] else 0 * ahead
        level_worth = (self._scale * level_prices / self._level_kbps)[buyers.level]
        worth = buyers.kbps * (1 - cost + level_worth)
        served, value = _choices(buyers, worth, self._scale * weight, floors[0])
        sent, rent = buyers.kbps * served, self._supply * np.exp(log_prices)
        spent = mix * (sent * cost / mix.sum(axis=1))[:, None]
        levels = np.bincount(buyers.level, sent, len(ahead)) / self._level_kbps
        slack = buyers.share @ served - np.sqrt(floors[0] * (buyers.share @ served**2))
        gradient = [
            (rent - np.bincount(phase.ravel(), spent.ravel(), self._phases)) / self._scale,
            [slack],
            (ahead / length * levels.sum() - cone * levels) * (floors[1] > 0),
        ]
        return (value + rent.sum()) / self._scale, np.concatenate(gradient)

    def throughput_kbps(self, user_fairness: float = 0, coverage_fairness: float = 0) -> float:
        """No schedule that is at least this fair sends more."""
        check_floors(user_fairness, coverage_fairness)
        floors, levels = (user_fairness, coverage_fairness), len(self._level_kbps)
        point = np.concatenate([np.full(self._phases, np.log(5)), [0.5], np.full(levels, 0.1)])
        limits = [_LOG_LIMITS] * self._phases + [(1e-6, 1e4)] + [(-1e4, 1e4)] * levels
        for smoothing in _SMOOTHINGS:
            point = minimize(
                self._dual,
                point,
                (self._pools, floors, smoothing),
                "L-BFGS-B",
                jac=True,
                bounds=limits,
                options={"maxiter": 200, "maxcor": 30},
            ).x
        return self._scale * self._dual(point, self._devices, floors, 0.0)[0]
