"""The further measures of an episode, and each device's totals."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import unchanged
from leo_nbiot_env.simulator import arrivals, by_site, latency, unreachable
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.state import kpis
from leo_nbiot_env.state.service import SERVICE_KEYS
from leo_nbiot_env.world.outcome import energy, service

ENERGY_KEYS = tuple(f"energy_{name}_share" for name in energy.STATES)
MEASURE_KEYS = (
    "delay_median_s",
    "delay_p95_s",
    "delivered_share",
    "dropped_share",
    "never_served_share",
    "grid_use",
    "padding_share",
    "access_success_share",
    "block_error_share",
    "battery_years_median",
    "alarms_in_time_share",
    "downlink_use",
    "missed_preamble_share",
    *ENERGY_KEYS,
    *SERVICE_KEYS,
    "age_mean_s",
    "in_time_share",
    "waiting_share",
    "ground_wait_median_s",
    "battery_years_p10",
    *by_site.COVERAGE_KEYS,
    *latency.KEYS,
    "latency_limit_s",
    "unreachable_share",
)


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else float("nan")


def _alarms_raised(simulator: Simulator) -> int:
    """So far. None count unless packets are followed, since their arrival would go unseen."""
    packets, now_s = simulator.state.packets, simulator.state.run.now_s
    if not simulator.model.follows_packets:
        return 0
    return int(np.count_nonzero(packets.time_s[packets.is_alarm > 0] <= now_s))


def _energy_shares(simulator: Simulator) -> dict[str, float]:
    if not simulator.scenario.energy:
        return dict.fromkeys(ENERGY_KEYS, np.nan)
    spent = [j.sum() for j in energy.spent_by_state_j(simulator.scenario, simulator.state).values()]
    return {key: _share(part, sum(spent)) for key, part in zip(ENERGY_KEYS, spent, strict=True)}


def _missed_preamble_share(simulator: Simulator) -> float:
    """Of those that were alone."""
    counted = simulator.state.cell.totals
    return _share(counted.missed, counted.successes + counted.missed + counted.unanswered)


def _service(simulator: Simulator) -> dict[str, float]:
    state = simulator.state
    if not len(state.service.newest_s):  # no episode follows its packets
        return dict.fromkeys([*SERVICE_KEYS, "age_mean_s"], np.nan)
    with unchanged(state.service.census, state.outcome):
        service.take_census(state)
        service.write_kpis(state)
        found = {key: float(getattr(state.outcome, key)) for key in SERVICE_KEYS}
        return found | {"age_mean_s": service.mean_age_s(state)}


def _ground_wait_median_s(simulator: Simulator) -> float:
    if not simulator.scenario.has_stations:
        return np.nan
    packets = arrivals.packet_table(simulator)
    waits_s = (packets["arrival_s"] - packets["sent_s"])[np.isfinite(packets["arrival_s"])]
    return float(np.median(waits_s)) if len(waits_s) else np.nan


def _coverage(simulator: Simulator) -> dict[str, float]:
    """The mean over the sites that have a value, and for the longest gap the worst site's."""
    found = dict.fromkeys(by_site.COVERAGE_KEYS, np.nan)
    for key, values in by_site.coverage(simulator).items() if simulator.world.mission else ():
        if len(known := values[np.isfinite(values)]):
            found[key] = float(known.max() if key == "gap_max_s" else known.mean())
    return found


def _latencies(simulator: Simulator) -> dict[str, float]:
    found = latency.by_group(simulator, np.zeros(simulator.world.devices, np.int32), 1)
    if not (found and simulator.state.totals.users):
        return dict.fromkeys([*latency.KEYS, "latency_limit_s"], np.nan)
    limit_s = latency.TELLING_SHARE * simulator.state.settings.end_s
    return {key: float(one[0]) for key, one in found.items()} | {"latency_limit_s": limit_s}


def measures(simulator: Simulator) -> dict[str, float]:
    state, budget = simulator.state, simulator.state.downlink.budget
    settings, totals, accounts = state.settings, state.totals, state.devices.accounts
    generated, sent = totals.level_generated_bits.sum(), totals.level_sent_bits.sum()
    grid = state.run.step * settings.phase_subframes * settings.subcarriers
    never_served = totals.users - np.count_nonzero(accounts["sent_bits"])
    years = energy.battery_years(simulator.scenario, state) if simulator.scenario.energy else np.nan
    fates, (worst_tenth, median) = arrivals.fates(simulator), np.quantile(years, [0.1, 0.5])
    return {
        "delay_median_s": kpis.delay_quantile_s(totals.delays, 0.5),
        "delay_p95_s": kpis.delay_quantile_s(totals.delays, 0.95),
        "delivered_share": _share(fates.delivered.sum(), generated),
        "dropped_share": _share(fates.dropped.sum(), generated),
        "never_served_share": _share(int(never_served), totals.users),
        "grid_use": _share(totals.granted_subframes, grid),
        "padding_share": _share(totals.block_bits - sent, totals.block_bits),
        "access_success_share": _share(state.cell.totals.successes, state.cell.totals.attempts),
        "block_error_share": _share(totals.lost_blocks, totals.blocks),
        "battery_years_median": float(median),
        "alarms_in_time_share": _share(totals.alarms_in_time, _alarms_raised(simulator)),
        "downlink_use": _share(budget.total_spent, state.run.step * budget.each_phase),
        "missed_preamble_share": _missed_preamble_share(simulator),
        **_energy_shares(simulator),
        **_service(simulator),
        "in_time_share": arrivals.in_time_share(simulator),
        "waiting_share": _share(fates.waiting.sum(), generated),
        "ground_wait_median_s": _ground_wait_median_s(simulator),
        "battery_years_p10": float(worst_tenth),
        **_coverage(simulator),
        **_latencies(simulator),
        "unreachable_share": _share(fates.waiting[unreachable.devices(simulator)].sum(), generated),
    }


def device_table(simulator: Simulator) -> dict[str, Array]:
    accounts = simulator.state.devices.accounts
    bits = {key: accounts[key].copy() for key in ("generated_bits", "sent_bits", "dropped_bits")}
    buffered = bits["generated_bits"] - bits["sent_bits"] - bits["dropped_bits"]
    level = accounts["level"] + 1
    table = {**simulator.places(), "coverage_level": level, **bits, "buffered_bits": buffered}
    if simulator.scenario.has_stations:
        table["delivered_bits"] = arrivals.fates(simulator).delivered
    if simulator.scenario.energy:
        table["energy_j"] = energy.spent_j(simulator.scenario, simulator.state)
        table["battery_years"] = energy.battery_years(simulator.scenario, simulator.state)
        by_state = energy.spent_by_state_j(simulator.scenario, simulator.state)
        table |= {f"energy_{name}_j": joules for name, joules in by_state.items()}
    if len(packets := simulator.state.service.packets):
        table["delivered_packets"] = packets.copy()
        table["delay_mean_s"] = simulator.state.service.delay_s / np.maximum(packets, 1)
        table["judged_packets"] = arrivals.with_their_full_time(simulator)
        table["in_time_packets"] = simulator.state.service.in_time.copy()
    return table
