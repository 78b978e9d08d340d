"""Each device's energy, from a tally of its time, and its battery life.

A device sleeps unless it has data and a link. Then it finds its position, synchronises and idles.
It listens after each preamble, and as a candidate until its buffer is empty or the phase is over.
"""

import numpy as np

from leo_nbiot_env.compiled.jit import Array, Int, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.radio import Energy
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.access import NEVER
from leo_nbiot_env.state.energy import EnergySettings, EnergyState, Usage

STATES = ("sleep", "positioning", "idle", "listening", "sending")
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_YEAR_S = 365.25 * 86_400


def new_energy(scenario: Scenario, devices: int) -> EnergyState:
    state = EnergyState.zeros(devices if scenario.energy else 0)
    if draw := scenario.energy:
        settings = state.settings
        settings.hot_for_s, settings.fix_valid_s = draw.hot_for_s, draw.fix_valid_s
        settings.cheapest_fixes = draw.positioning == "cheapest"
        settings.cold_in_hot_fixes = draw.cold_fix_j / draw.hot_fix_j if draw.hot_fix_j else np.inf
    return state


def restart(state: EnergyState) -> None:
    state.usage[:] = 0
    state.usage["last_awake_slot"] = state.usage["last_connected_slot"] = NEVER


def wake(scenario: Scenario) -> list[Stage]:
    """Once the link is known, and before random access."""
    return [_wake] if scenario.energy else []


def spend(scenario: Scenario) -> list[Stage]:
    """Once the blocks are sent."""
    return [_spend] if scenario.energy else []


@inline
def _fix_position(settings: EnergySettings, usage: Usage, now_s: float) -> None:
    """The cheapest way never costs more for each second as the gaps between fixes grow.

    A fix that is still partly valid is paid in part, and so is the upkeep that keeps fixes hot.
    """
    gap_s, usage.fix_s = now_s - usage.fix_s, now_s
    hot_fixes = 1.0 if gap_s < settings.hot_for_s else np.inf
    if settings.cheapest_fixes:
        hot_fixes = max(
            min(1.0, gap_s / settings.fix_valid_s), gap_s / max(settings.hot_for_s, 1e-9)
        )
        hot_fixes = hot_fixes if hot_fixes <= settings.cold_in_hot_fixes else np.inf
    if hot_fixes < np.inf:
        usage.hot_fixes += hot_fixes
    else:
        usage.cold_fixes += 1


@stage
def _wake(state: State) -> None:
    run, table = state.run, state.table
    for row in range(run.candidates):
        usage = state.energy.usage[np.uint32(table.device[row])]
        if table.mcs[row] < 0 or usage.last_awake_slot >= run.slot:
            continue
        if usage.last_awake_slot < run.slot - 1:
            usage.wakes += 1
            _fix_position(state.energy.settings, usage, run.now_s)
        usage.last_awake_slot = run.slot
        usage.awake_slots += 1


@inline
def idle_until(state: State, device: Int, slot: int) -> None:
    """A device that waits stays awake, although no phase lists it before that slot."""
    if len(state.energy.usage):
        usage = state.energy.usage[device]
        usage.awake_slots += max(0, slot - 1 - usage.last_awake_slot)
        usage.last_awake_slot = max(usage.last_awake_slot, slot - 1)


@inline
def signal(state: State, device: Int, sent_ms: float, heard_ms: float) -> None:
    if len(state.energy.usage):
        state.energy.usage[device].signalling_sent_ms += sent_ms
        state.energy.usage[device].signalling_heard_ms += heard_ms


@stage
def _spend(state: State) -> None:
    run, table, all_usage, phase_ms = (
        state.run,
        state.table,
        state.energy.usage,
        state.settings.phase_subframes,
    )
    for row in range(run.candidates):
        usage = all_usage[np.uint32(table.device[row])]
        usage.connected_ms += phase_ms * (usage.last_connected_slot != run.slot)  # in any beam
        usage.last_connected_slot = run.slot
    done_ms = state.scratch.spare
    for place in range(run.grants):  # a device's blocks are listed in order of time
        grant = state.grants[place]
        all_usage[grant.sender].sending_ms += grant.subframes
        done_ms[grant.row] = grant.start + grant.subframes
    for place in range(run.served):
        grant = state.grants[place]
        if state.devices.buffer_bits[grant.sender] == 0:
            all_usage[grant.sender].connected_ms -= phase_ms - done_ms[grant.row]


def _times_s(scenario: Scenario, state: State) -> tuple[Array, Array]:
    """Each device's time with its radio on, and the part of that in which it sent."""
    assert scenario.energy
    usage, access = state.energy.usage, scenario.access
    sending_s, active_s = usage["sending_ms"] / 1000, usage["connected_ms"] / 1000
    if access and access.model == "nprach":
        attempts = state.access.connections["attempts"]
        sending_s = sending_s + attempts * access.preamble_ms / 1000
        active_s = active_s + attempts * state.access.settings.response_s
    sent_s, heard_s = (
        usage[f"signalling_{way}_ms"] / np.float64(1000) for way in ("sent", "heard")
    )
    syncing_s = usage["wakes"] * scenario.energy.sync_ms / 1000
    return active_s + sent_s + heard_s + syncing_s, sending_s + sent_s


def _positioning_j(draw: Energy, state: State) -> Array:
    usage = state.energy.usage
    fixes_j = draw.hot_fix_j * usage["hot_fixes"] + draw.cold_fix_j * usage["cold_fixes"]
    if draw.positioning == "cheapest":  # the upkeep since the last fix
        hot_fixes = (elapsed_s(state) - usage["fix_s"]) / max(draw.hot_for_s, 1e-9)
        fixes_j += np.minimum(draw.hot_fix_j * hot_fixes, draw.cold_fix_j) * (usage["wakes"] > 0)
    moves = np.arange(len(usage)) * _GOLDEN_RATIO % 1 < draw.moving_share  # spread evenly
    return np.asarray(fixes_j * moves)


def spent_j(scenario: Scenario, state: State) -> Array:
    """By each device, from when traffic started. Each state is paid above the one that it is in."""
    assert scenario.energy
    draw, usage = scenario.energy, state.energy.usage
    active_s, sending_s = _times_s(scenario, state)
    millijoules = (
        draw.sleep_mw * elapsed_s(state)
        + (draw.idle_mw - draw.sleep_mw) * usage["awake_slots"] * scenario.radio.slot_s
        + (draw.listening_mw - draw.idle_mw) * active_s
        + (draw.sending_mw - draw.listening_mw) * sending_s
        + (draw.idle_mw - draw.sleep_mw) * usage["wakes"] * draw.linger_s
    )
    return np.asarray(millijoules / 1000 + _positioning_j(draw, state))


def spent_by_state_j(scenario: Scenario, state: State) -> dict[str, Array]:
    """`spent_j`, split into STATES."""
    assert scenario.energy
    draw, usage = scenario.energy, state.energy.usage
    active_s, sending_s = _times_s(scenario, state)
    awake_s = usage["awake_slots"] * scenario.radio.slot_s + usage["wakes"] * draw.linger_s
    return {
        "sleep": draw.sleep_mw / 1000 * (elapsed_s(state) - awake_s),
        "positioning": _positioning_j(draw, state),
        "idle": draw.idle_mw / 1000 * (awake_s - active_s),
        "listening": draw.listening_mw / 1000 * (active_s - sending_s),
        "sending": draw.sending_mw / 1000 * sending_s,
    }


def elapsed_s(state: State) -> float:
    """To the end of the phase that is open, or of the episode."""
    return float(min(state.run.now_s + state.settings.slot_s, state.settings.end_s))


def battery_years(scenario: Scenario, state: State) -> Array:
    """How long each battery would last at its device's mean power so far."""
    assert scenario.energy
    mean_w = spent_j(scenario, state) / elapsed_s(state)
    return np.asarray(scenario.energy.battery_wh * 3600 / mean_w / _YEAR_S)
