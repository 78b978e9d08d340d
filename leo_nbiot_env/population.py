"""Draw a seed's devices: their places on the strip, their periods and their offsets."""

import numpy as np

from leo_nbiot_env.jit import Array, entry
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.standard import LEVEL_OF_MCS
from leo_nbiot_env.state import Devices, State, Table
from leo_nbiot_env.world import link, strip
from leo_nbiot_env.world.setup import World


@entry
def _strip_levels(settings: Array, run: Array, position_km: Array, table: Table) -> Array:
    """Coverage levels, from the best MCS of a pass, a table's worth of devices at a time."""
    count, radius_km = position_km.shape[1], settings[0].radius_km
    levels = np.empty(count, np.int8)
    run[0].radius_km, run[0].step_km = radius_km, settings[0].step_km
    for first in range(0, count, len(table.device)):
        run[0].candidates = min(len(table.device), count - first)
        for row in range(run[0].candidates):
            along_km = position_km[0, first + row] + radius_km
            closest_km = along_km - np.rint(along_km / run[0].step_km) * run[0].step_km
            table.offset_km[0, row], table.offset_km[1, row] = (
                closest_km,
                position_km[1, first + row],
            )
        link.write_mcs(settings[0], run[0], table, False)
        for row in range(run[0].candidates):
            levels[first + row] = LEVEL_OF_MCS[max(0, table.mcs[row])]
    return levels


@entry
def _open_accounts(
    settings: Array, run: Array, devices: Devices, levels: Array, periods_s: Array, phases: Array
) -> None:
    for device in range(len(levels)):
        account = devices.accounts[device]
        account.generated_bits = account.sent_bits = account.dropped_bits = 0
        account.packets = account.oldest_packet = account.oldest_sent_bits = 0
        account.satisfaction, account.level = 0.0, levels[device]
        account.period_s, account.offset_s = periods_s[device], phases[device] * periods_s[device]
        devices.due_s[device] = account.offset_s
        devices.buffer_bits[device] = devices.sent_bits[device] = devices.ready_slot[device] = 0
        bits = settings[0].mean_packet_bits
        if account.fixed_bytes:
            bits = 8.0 * account.fixed_bytes + settings[0].header_bits
        run[0].level_nominal_bps[account.level] += bits / account.period_s


def populate(scenario: Scenario, world: World, state: State, rng: np.random.Generator) -> None:
    """Fill `state` with a fresh fleet. `state.run` must have been cleared."""
    devices, count, traffic = state.devices, world.devices, scenario.traffic
    state.run["seed"] = rng.integers(2**64, dtype=np.uint64)
    luck, kinds = rng.random(count), np.zeros(count, np.intp)
    for edge in np.cumsum(traffic.period_shares)[:-1]:
        kinds += luck >= edge
    periods_s = np.array(traffic.periods_s)[kinds]
    if mission := world.mission:
        levels, periods_s = mission.level, np.where(mission.period_s, mission.period_s, periods_s)
        devices.position_km[:] = mission.position_km
        devices.accounts["fixed_bytes"] = mission.packet_bytes
    else:
        assert scenario.strip
        devices.position_km[0], devices.position_km[1] = strip.scatter(scenario.strip, count, rng)
        state.ranges[:] = strip.windows(state.settings[0], devices.position_km[0])
        # Never reached in practice (see `max_candidates`), but the table must not overflow.
        state.ranges[:, 1] = np.minimum(
            state.ranges[:, 1], state.ranges[:, 0] + world.max_candidates
        )
        levels = _strip_levels(state.settings, state.run, devices.position_km, state.table)
    devices.block_due_s[:] = 0
    _open_accounts(state.settings, state.run, devices, levels, periods_s, rng.random(out=luck))
