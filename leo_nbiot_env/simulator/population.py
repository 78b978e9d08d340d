"""Draw a seed's fleet: its places on the strip, its periods and offsets, and its packets."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array, entry
from leo_nbiot_env.compiled.programs import Program, run_program
from leo_nbiot_env.simulator.phase import Model
from leo_nbiot_env.standard import LEVEL_OF_MCS
from leo_nbiot_env.state import State
from leo_nbiot_env.world import chance
from leo_nbiot_env.world.building import World
from leo_nbiot_env.world.geometry import strip
from leo_nbiot_env.world.link import adaptation, losses, own_link
from leo_nbiot_env.world.traffic import packets


def level_program(model: Model, state: State) -> Program:
    """It finds the best MCS of a pass over the strip, for one span of devices."""
    stages = (
        [strip.at_closest, *adaptation.steady_mcs(model.scenario)] if model.scenario.strip else []
    )
    return Program(stages, state)


@entry
def _find_levels(state: State, best_mcs: Array) -> None:
    """Coverage levels on the strip, a table's worth of devices at a time."""
    levels, run, rows = state.devices.level, state.run, min(len(state.table.mcs), 4096)
    for first in range(0, len(levels), rows):
        run.span[0, 0], run.span[0, 1] = first, min(first + rows, len(levels))
        run_program(best_mcs, state)
        for row in range(run.candidates):
            levels[first + row] = LEVEL_OF_MCS[max(0, state.table.mcs[row])]


@entry
def _open_accounts(state: State, periods_s: Array, phases: Array) -> None:
    devices = state.devices
    for device in range(len(phases)):
        account = devices.accounts[device]
        account.generated_bits = account.sent_bits = account.dropped_bits = 0
        account.packets = account.oldest_packet = account.oldest_sent_bits = 0
        account.satisfaction, account.level = 0.0, devices.level[device]
        account.period_s, account.offset_s = periods_s[device], phases[device] * periods_s[device]
        devices.due_s[device] = account.offset_s
        devices.buffer_bits[device] = devices.sent_bits[device] = devices.ready_slot[device] = 0
        bits = state.traffic.mean_packet_bits
        if account.fixed_bytes:
            bits = 8.0 * account.fixed_bytes + state.traffic.header_bits
        state.totals.level_nominal_bps[account.level] += bits / account.period_s


def _list_packets(model: Model, world: World, state: State) -> None:
    traffic, rng = model.scenario.traffic, chance.generator(state.run.seed, chance.TRAFFIC)
    state.packets.time_s = np.zeros(0)  # frees the last episode's
    alarms = packets.bursts(state, traffic.bursts, rng.spawn(1)[0]) if traffic.bursts else []
    if model.traffic is not None:
        duration_s = float(state.settings.end_s)
        devices = own_link.places(model.scenario, state.devices.position_km)
        returned = model.traffic(devices, duration_s, rng)
        reports = [packets.checked(returned, world.devices, duration_s, "the traffic function")]
    elif world.trace:
        reports = [world.trace]
    elif traffic.arrivals == "poisson":
        reports = [packets.poisson(state, rng)]
    else:
        reports = [packets.periodic(state)] if traffic.arrivals == "periodic" else []
    packets.install(state, reports, alarms)


def populate(
    model: Model, world: World, state: State, levels: Program, rng: np.random.Generator
) -> Array:
    """Fill `state` with a fresh fleet. Its run and its totals must have been cleared.

    Returns the periods that the devices have registered, which `traffic.load_range` departs from.
    """
    scenario, devices, count = model.scenario, state.devices, world.devices
    state.run.seed = rng.integers(2**64, dtype=np.uint64)
    losses.restart(scenario, world.mission.surroundings if world.mission else None, state)
    draws, kinds = (
        rng.random(count),
        np.zeros(count, np.uint8 if len(scenario.traffic.periods_s) < 256 else int),
    )
    for edge in np.cumsum(scenario.traffic.period_shares)[:-1]:
        kinds += draws >= edge
    periods_s = np.take(scenario.traffic.periods_s, kinds)
    if mission := world.mission:
        periods_s = np.where(mission.period_s, mission.period_s, periods_s)
        devices.position_km, devices.level = mission.position_km, mission.level  # copies share them
        devices.accounts["fixed_bytes"] = mission.packet_bytes
        if scenario.link.site_loss_std_db:
            best_snr = losses.after_drawn_loss(scenario, state, mission.best_snr)
            devices.level = LEVEL_OF_MCS[np.maximum(own_link.mcs_at(state, best_snr), 0)]
    else:
        assert scenario.strip
        devices.position_km[0], devices.position_km[1] = strip.scatter(scenario.strip, count, rng)
        first, stop = strip.windows(state.strip, devices.position_km[0]).T
        # The limit is never reached in practice (see `max_candidates`), but guards the table.
        state.ranges[:, 0], state.ranges[:, 1] = (
            first,
            np.minimum(stop, first + world.max_candidates),
        )
        _find_levels(state, levels.for_compiled_code)
    registered_s = periods_s
    if scenario.traffic.load_range != (1, 1):
        octaves = chance.generator(state.run.seed, chance.LOAD).uniform(
            *np.log2(scenario.traffic.load_range)
        )
        periods_s = periods_s / 2**octaves
    devices.block_due_s.fill(0)
    _open_accounts(state, periods_s, rng.random(out=draws))
    if model.lists_packets:
        _list_packets(model, world, state)
    return np.asarray(registered_s)
