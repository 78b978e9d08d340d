"""Each device's energy, from a count of its time, and its battery life.

A device sleeps unless it has data and a link. Then it finds its position, synchronises and idles.
It listens after each preamble, and as a candidate until its buffer is empty or the phase is over.
One that pays to measure wakes for every beam that is over it, whether that gives it a link or not.
"""

import numpy as np

from leo_nbiot_env.compiled.intrinsics import prefetch
from leo_nbiot_env.compiled.jit import Array, Int, compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.radio import Energy
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.cell import NEVER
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
        settings.moving_share = draw.moving_share
        settings.hot_fix_j, settings.cold_fix_j = draw.hot_fix_j, draw.cold_fix_j
        idle_w = (draw.idle_mw - draw.sleep_mw) / 1000
        listening_w = (draw.listening_mw - draw.idle_mw) / 1000
        settings.wake_j = listening_w * draw.sync_ms / 1000 + idle_w * draw.linger_s
        settings.slot_j = idle_w * scenario.radio.slot_s
        settings.measurement_j = listening_w * draw.look_ms / 1000
        settings.listening_j_per_ms = listening_w / 1000
        settings.sending_j_per_ms = (draw.sending_mw - draw.listening_mw) / 1e6
    return state


def restart(state: EnergyState) -> None:
    clear(state.fleet)
    state.usage[:] = 0
    state.usage["last_connected_slot"] = NEVER
    state.idle_usage[:] = (0, NEVER, 0)


def wake(scenario: Scenario) -> list[Stage]:
    """Once the link is known, and before random access."""
    return [_wake] if scenario.energy and not scenario.pays_to_measure else []


def spend(scenario: Scenario) -> list[Stage]:
    """Once the blocks are sent."""
    return [_spend] if scenario.energy else []


def close_accounts(scenario: Scenario) -> list[Stage]:
    """After the last phase."""
    is_cheapest = scenario.energy and scenario.energy.positioning == "cheapest"
    return [_add_upkeep] if is_cheapest and scenario.pays_to_measure else []


@inline
def _moves(settings: EnergySettings, device: Int) -> bool:
    """Those that do are spread evenly."""
    turns = device * _GOLDEN_RATIO
    return bool(turns - np.floor(turns) < settings.moving_share)


@inline
def _fix_position(settings: EnergySettings, usage: Usage, now_s: float) -> float:
    """Returns the joules. The cheapest way never costs more for each second as the gaps grow.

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
        return hot_fixes * settings.hot_fix_j
    usage.cold_fixes += 1
    return settings.cold_fix_j


@compiled
def _wake_up(state: State, device: np.uint32) -> None:
    settings, usage = state.energy.settings, state.energy.usage[device]
    fix_j = _fix_position(settings, usage, state.run.now_s)
    usage.wakes += 1
    state.energy.fleet.spent_j += settings.wake_j + (fix_j if _moves(settings, device) else 0)


@inline
def fetch_if_asleep(state: State, device: Int) -> None:
    """Start to load what waking it would need."""
    idle_usage = state.energy.idle_usage
    if len(idle_usage) and idle_usage[device].last_awake_slot < state.run.slot - 1:
        prefetch(state.energy.usage, device)


@inline
def stay_awake(state: State, device: np.uint32) -> None:
    """Through this phase. A device that slept in the last one wakes up first."""
    if state.energy.idle_usage[device].last_awake_slot < state.run.slot - 1:
        _wake_up(state, device)
        state.energy.idle_usage[device].last_awake_slot = state.run.slot - 1
    idle_until(state, device, state.run.slot + 1)


@stage
def _wake(state: State) -> None:
    for row in range(state.run.candidates):
        if state.table.mcs[row] >= 0:
            stay_awake(state, np.uint32(state.table.device[row]))


@inline
def idle_until(state: State, device: Int, slot: int) -> None:
    """A device that waits stays awake, although no phase lists it before that slot."""
    if len(state.energy.idle_usage):
        idle = state.energy.idle_usage[device]
        slots = max(0, slot - 1 - idle.last_awake_slot)
        idle.awake_slots += slots
        idle.last_awake_slot += slots
        state.energy.fleet.awake_slots += slots


@inline
def measure(state: State, device: Int, times: int) -> None:
    state.energy.idle_usage[device].measurements += times
    state.energy.fleet.measurements += times


@inline
def _book(state: State, active_ms: float, sending_ms: float) -> None:
    settings = state.energy.settings
    listening_j = active_ms * settings.listening_j_per_ms
    state.energy.fleet.spent_j += listening_j + sending_ms * settings.sending_j_per_ms


@inline
def signal(state: State, device: Int, sent_ms: float, heard_ms: float) -> None:
    if len(state.energy.usage):
        state.energy.usage[device].signalling_sent_ms += sent_ms
        state.energy.usage[device].signalling_heard_ms += heard_ms
        _book(state, sent_ms + heard_ms, sent_ms)


@inline
def above_sleep_j(state: State) -> float:
    """What the whole fleet has spent so far."""
    settings, fleet = state.energy.settings, state.energy.fleet
    waiting_j = fleet.awake_slots * settings.slot_j + fleet.measurements * settings.measurement_j
    return waiting_j + fleet.spent_j + fleet.upkeep_j


@stage
def _add_upkeep(state: State) -> None:
    settings, total_j = state.energy.settings, 0.0
    for device in range(len(state.energy.usage)):
        usage = state.energy.usage[device]
        if usage.wakes and _moves(settings, device):
            hot_fixes = (state.settings.end_s - usage.fix_s) / max(settings.hot_for_s, 1e-9)
            total_j += min(settings.hot_fix_j * hot_fixes, settings.cold_fix_j)
    state.energy.fleet.upkeep_j = total_j


@stage
def _spend(state: State) -> None:
    run = state.run
    table = state.table
    all_usage = state.energy.usage
    phase_ms = state.settings.phase_subframes
    for row in range(run.candidates):
        usage = all_usage[np.uint32(table.device[row])]
        if usage.last_connected_slot != run.slot:  # in any beam
            usage.connected_ms += phase_ms
            usage.last_connected_slot = run.slot
            _book(state, phase_ms, 0)
    done_ms = state.scratch.spare
    for place in range(run.grants):  # a device's blocks are listed in order of time
        grant = state.grants[place]
        all_usage[grant.sender].sending_ms += grant.subframes
        _book(state, 0, grant.subframes)
        done_ms[grant.row] = grant.start + grant.subframes
    for place in range(run.served):
        grant = state.grants[place]
        if state.devices.buffer_bits[grant.sender] == 0:
            all_usage[grant.sender].connected_ms -= phase_ms - done_ms[grant.row]
            _book(state, done_ms[grant.row] - phase_ms, 0)


def _times_s(scenario: Scenario, state: State) -> tuple[Array, Array]:
    """Each device's time with its radio on, and the part of that in which it sent."""
    assert scenario.energy
    usage = state.energy.usage
    sending_s, active_s = usage["sending_ms"] / 1000, usage["connected_ms"] / 1000
    sent_s, heard_s = (
        usage[f"signalling_{way}_ms"] / np.float64(1000) for way in ("sent", "heard")
    )
    syncing_s = usage["wakes"] * scenario.energy.sync_ms / 1000
    measuring_s = state.energy.idle_usage["measurements"] * scenario.energy.look_ms / 1000
    active_s = np.minimum(active_s + sent_s + heard_s + syncing_s + measuring_s, elapsed_s(state))
    return active_s, np.minimum(sending_s + sent_s, active_s)


def _counted_awake_s(scenario: Scenario, state: State) -> Array:
    assert scenario.energy
    waiting_s = state.energy.idle_usage["awake_slots"] * scenario.radio.slot_s
    return np.asarray(waiting_s + state.energy.usage["wakes"] * scenario.energy.linger_s)


def _awake_s(scenario: Scenario, state: State, active_s: Array) -> Array:
    """The counts can overlap, or miss the end of a wake. The time lies between these bounds."""
    return np.asarray(np.clip(_counted_awake_s(scenario, state), active_s, elapsed_s(state)))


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
    (active_s, sending_s), idle_mw = _times_s(scenario, state), draw.idle_mw - draw.sleep_mw
    millijoules = (
        draw.sleep_mw * elapsed_s(state)
        + idle_mw * state.energy.idle_usage["awake_slots"] * scenario.radio.slot_s
        + (draw.listening_mw - draw.idle_mw) * active_s
        + (draw.sending_mw - draw.listening_mw) * sending_s
        + idle_mw * usage["wakes"] * draw.linger_s
        + idle_mw * (_awake_s(scenario, state, active_s) - _counted_awake_s(scenario, state))
    )
    return np.asarray(millijoules / 1000 + _positioning_j(draw, state))


def spent_by_state_j(scenario: Scenario, state: State) -> dict[str, Array]:
    """`spent_j`, split into STATES."""
    assert scenario.energy
    draw, (active_s, sending_s) = scenario.energy, _times_s(scenario, state)
    awake_s = _awake_s(scenario, state, active_s)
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
