"""The upper bound that knows the timing of a pass."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, minimize

from helpers import small, started
from leo_nbiot_env.standard import BLOCK_BITS, RU_COUNTS
from leo_nbiot_experiments import evaluate
from leo_nbiot_experiments.bounds import timed as timed_bound
from leo_nbiot_experiments.bounds.timed import TimedBound
from leo_nbiot_experiments.bounds.untimed import Bound

BITS_PER_RU = (BLOCK_BITS[:11] / RU_COUNTS).max(axis=1)


def meetings(scenario):
    """Each (device, phase) of the last pass, with its bits per RU, from a run with no grants."""
    env, rows = started("LeoNbIot/Allocation-v0", scenario=scenario), []
    for step in range(env.episode_steps):
        if (phase := step - env.episode_steps + scenario.phases_per_pass) >= 0:
            seen = env.candidates()
            columns = seen["device"], BITS_PER_RU[seen["mcs"]], seen["buffer_bits"]
            rows += [(phase, *row) for row in zip(*columns, strict=True)]
        env.step(np.full(env.action_space.shape, scenario.radio.subcarriers))
    phase, device, rate, held = np.array(rows).T
    phase, device = phase.astype(int), device.astype(int)
    table, limit = env.device_table(), np.zeros(scenario.fleet.devices)
    np.maximum.at(limit, device, held)
    columns = np.arange(len(rows))
    by_device = sparse.csr_array((rate, (device, columns)), (len(limit), len(rows)))
    by_phase = sparse.csr_array((np.ones(len(rows)), (phase, columns)))
    units = scenario.passes * scenario.radio.subcarriers * (scenario.radio.phase_subframes // 8)
    return (
        by_device,
        by_phase,
        limit,
        units,
        table,
        env.episode_steps * scenario.radio.phase_subframes,
    )


@pytest.mark.parametrize("pooled", [False, True])
def test_the_timed_bound_is_just_above_the_linear_program(pooled, monkeypatch):
    monkeypatch.setattr(timed_bound, "_MOST_UNPOOLED", 0 if pooled else 10**6)
    scenario = small(passes=3, fleet__devices=2500, radio__subcarriers=1)
    by_device, by_phase, limit, units, _, subframes = meetings(scenario)
    tops = np.append(limit, np.full(by_phase.shape[0], units))
    best = (
        -linprog(-by_device.sum(axis=0), sparse.vstack([by_device, by_phase]), tops).fun / subframes
    )
    assert best <= TimedBound(scenario).throughput_kbps() <= best * (1.02 if pooled else 1.003)


@pytest.mark.parametrize(("user", "coverage"), [(0.75, 0), (0.5, 0.97), (0.75, 0.95)])
def test_the_timed_bound_is_just_above_the_nonlinear_optimum(user, coverage):
    radio = {"subcarriers": 1, "phase_subframes": 16, "idle_subframes": 3984}
    scenario = small(fleet__devices=25, strip__length_km=100, radio=radio)
    by_device, by_phase, limit, units, table, subframes = meetings(scenario)
    has_data, level = table["generated_bits"] > 0, table["coverage_level"]
    by_device, by_phase, demand = by_device.toarray(), by_phase.toarray(), table["generated_bits"]

    def jain(values):
        return values.mean() ** 2 / (values**2).mean()

    def slack(time):
        sent = by_device @ time
        levels = np.array(
            [sent[level == one].sum() / demand[level == one].sum() for one in set(level[has_data])]
        )
        fair = [jain(sent[has_data] / demand[has_data]) - user, jain(levels) - coverage]
        return np.concatenate([fair, (limit - sent) / 1000, units - by_phase @ time])

    count = by_device.shape[1]
    best = minimize(
        lambda time: -(by_device @ time).sum() / subframes,
        np.full(count, 0.1),
        bounds=[(0, None)] * count,
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 1000, "ftol": 1e-9},
    )
    assert (
        -best.fun - 1e-4
        <= TimedBound(scenario).throughput_kbps(user, coverage)
        <= -best.fun * 1.015
    )


def test_the_timed_bound_lies_between_every_agent_and_the_untimed_one():
    scenario = small(passes=4, traffic__deadline_s=20_000)
    timed, untimed = TimedBound(scenario), Bound(scenario)
    for row in evaluate(["exact", "learned-priority"], scenario, seeds=[0]).itertuples():
        floors = row.user_fairness, row.coverage_fairness
        assert (
            row.throughput_kbps < timed.throughput_kbps(*floors) < untimed.throughput_kbps(*floors)
        )
