"""An upper bound on what any scheduler can reach on the strip, from a linear relaxation.

Each device may send any share of its demand, always at the best rate that Table I gives its best
MCS, in any resource unit of the episode. Doppler groups, grant sizes, padding and timing are
relaxed away. Devices of one best MCS and nearly equal demand form a pool, whose bits are tied
to its mean satisfaction only as tightly as its least and greatest demand allow.

A floor J on Jain's index means mean(u²) / mean(u) ≤ mean(u) / J. The left side is convex, and is
replaced by tangent planes below it, which can only raise the optimum.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.standard import BLOCK_BITS, MAX_MCS, RU_COUNTS, RU_SUBFRAMES
from leo_nbiot_experiments.bounds.sightings import check_floors, sight

_POOL_RATIO = 1.03
_MOST_POOLS = 600
_BITS_PER_RU = (BLOCK_BITS[: MAX_MCS + 1] / RU_COUNTS).max(axis=1)
_USER_TANGENTS = np.concatenate([np.arange(0, 1.6, 0.05), [1.7, 1.85, 2, 2.3, 2.7, 3.3, 4]])
_LEVEL_TANGENTS = np.arange(0, 3, 0.005)


def _survey(scenario: Scenario, seed: int) -> tuple[Array, Array, Array]:
    seen = sight(scenario, seed)
    return seen.demand, seen.level, seen.best_mcs


def _pools(demand: Array, level: Array, mcs: Array) -> tuple[Array, Array]:
    """Each pool's MCS, level and band of demand, and each device's pool.

    Demands vary most in short episodes. Their bands are widened, which loosens the bound a
    little and keeps it quick to solve.
    """
    band_width = np.log(_POOL_RATIO)
    while True:
        keys = np.stack([mcs, level, np.log(demand) // band_width]).astype(int)
        pools, pool = np.unique(keys, axis=1, return_inverse=True)
        if pools.shape[1] <= _MOST_POOLS:
            return pools, pool
        band_width *= 2


def _jain_floor(
    values: sparse.csr_array,
    squares: sparse.csr_array,
    mean: sparse.csr_array,
    shares: Array,
    tangents: Array,
    floor: float,
) -> list[sparse.csr_array]:
    """Rows ≤ 0 that hold Jain's index of `values` at `floor`. Each argument picks variables."""
    means = sparse.csr_array(np.ones((len(shares), 1))) @ mean
    average = sparse.csr_array(shares[None, :])
    rows = [2 * ratio * values - ratio**2 * means - squares for ratio in tangents]
    return [
        *rows,
        floor * average @ squares - mean,
        mean - average @ values,
        average @ values - mean,
    ]


def _maximise(gains: Array, matrix: sparse.csr_array, tops: Array) -> float:
    """The first row is held to 1 and the others to 0. Few tangents matter, and all of them at
    once slow the solver greatly, so a row joins only when a solution breaks it."""
    limits, used = np.arange(matrix.shape[0]) == 0, np.arange(matrix.shape[0]) == 0
    bounds = np.stack([np.zeros(len(tops)), tops], axis=1)
    matrix.sort_indices()
    keys = matrix.indices[matrix.indptr[:-1]]
    while True:
        result = linprog(-gains, matrix[used], limits[used], bounds=bounds, method="highs-ipm")
        if result.status != 0:
            raise RuntimeError(f"HiGHS did not solve the relaxation: {result.message}")
        excess = np.where(used, 0, matrix @ result.x - limits)
        if excess.max() < 1e-7:
            return float(-result.fun)
        broken = np.flatnonzero(excess >= 1e-7)
        # Of the rows that start with the same variable, the most broken one.
        broken = broken[np.argsort(-excess[broken])]
        used[broken[np.unique(keys[broken], return_index=True)[1]]] = True


class Bound:
    """The relaxation for one scenario and seed."""

    def __init__(self, scenario: ScenarioSource, seed: int = 0) -> None:
        scenario = load_scenario(scenario)
        demand, level, mcs = _survey(scenario, seed)
        (mcs, level, _), pool = _pools(demand, level, mcs)
        devices, bits = np.bincount(pool), np.bincount(pool, demand)
        least, most = np.full(len(bits), np.inf), np.zeros(len(bits))
        np.minimum.at(least, pool, demand)
        np.maximum.at(most, pool, demand)
        radio, phases = scenario.radio, scenario.strip_passes * scenario.phases_per_pass
        units = phases * radio.beam_subcarriers * (radio.phase_subframes // RU_SUBFRAMES)
        self._kbps = bits / (phases * radio.phase_subframes)
        self._load = bits / _BITS_PER_RU[mcs] / units
        self._reached, self._device_shares = mcs >= 0, devices / devices.sum()
        self._spread = (least * devices / bits, most * devices / bits)
        by_level = (np.unique(level)[:, None] == level) * bits
        self._level_shares = by_level / by_level.sum(axis=1, keepdims=True)

    def throughput_kbps(self, user_fairness: float = 0, coverage_fairness: float = 0) -> float:
        """No schedule that is at least this fair sends more."""
        check_floors(user_fairness, coverage_fairness)
        levels, pools = self._level_shares.shape
        edges = np.cumsum([0, pools, pools, pools, 1, levels, 1])
        variables = sparse.eye_array(edges[-1], format="csr")
        sent, served, squares, mean, level_squares, level_mean = (
            variables[first:stop] for first, stop in pairwise(edges)
        )
        low, high = map(sparse.diags_array, self._spread)
        rows = [
            sparse.csr_array(self._load[None, :]) @ sent,
            low @ served - sent,
            sent - high @ served,
        ]
        if user_fairness > 0:
            rows += _jain_floor(
                served, squares, mean, self._device_shares, _USER_TANGENTS, user_fairness
            )
        if coverage_fairness > 0:
            values, even = sparse.csr_array(self._level_shares) @ sent, np.full(levels, 1 / levels)
            rows += _jain_floor(
                values, level_squares, level_mean, even, _LEVEL_TANGENTS, coverage_fairness
            )
        matrix = sparse.vstack(rows, format="csr")
        tops = np.concatenate(
            [self._reached, self._reached, np.full(edges[-1] - 2 * pools, np.inf)]
        )
        return _maximise(self._kbps @ sent, matrix, tops)
