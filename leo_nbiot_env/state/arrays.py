"""The arrays of a simulation: the fleet, this phase's candidates, and the state that holds all."""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Int8, Int32, Record, Records, Struct, UInt16
from leo_nbiot_env.compiled.scratch import SPARE_PLACES, Scratch, new_scratch
from leo_nbiot_env.scenario.radio import MAX_BEAM_SUBCARRIERS
from leo_nbiot_env.state.cell import CellState
from leo_nbiot_env.state.decisions import DecisionState, PhaseLoop
from leo_nbiot_env.state.downlink import DownlinkState
from leo_nbiot_env.state.energy import EnergyState
from leo_nbiot_env.state.geometry import OrbitSettings, StripSettings
from leo_nbiot_env.state.ground import GroundState
from leo_nbiot_env.state.periods import PeriodState
from leo_nbiot_env.state.radio import LinkSettings, RadioState, SiteState
from leo_nbiot_env.state.records import (
    MAX_SPANS,
    Ledger,
    Outcome,
    Pricing,
    Run,
    Settings,
    Totals,
    TrafficSettings,
)
from leo_nbiot_env.state.service import ServiceState
from leo_nbiot_env.state.summary import Summary

DUE_BLOCK = 64


class Account(Record):
    """This is one device's bits and packets: a cache line, touched only when a packet comes or
    goes.
    """

    generated_bits: int
    sent_bits: int
    dropped_bits: int
    offset_s: float  # of its first periodic packet
    period_s: float
    satisfaction: float
    packets: Int32  # generated so far
    oldest_packet: Int32  # none before it is still in the buffer
    oldest_sent_bits: Int32  # sent from that packet on
    fixed_bytes: UInt16  # 0: sizes are drawn
    level: Int8  # of coverage, from 0 (good) to 2


class Grant(Record):
    sender: Int32  # the device
    group: Int32
    subcarrier: Int32
    start: Int32  # in subframes, from the start of the time for data
    subframes: Int32
    mcs: Int32
    repetitions: Int32
    row: Int32  # of the table
    block_bits: Int32  # 0 once the block is lost
    bits: Int32  # delivered


class Visit(Record):
    """This is one satellite in one phase, in Earth-fixed coordinates."""

    position_km: Annotated[Array, "f8", 3]
    velocity_km_per_s: Annotated[Array, "f4", 3]
    radius_km: Float32
    pass_progress: Float32
    slot: Int32
    satellite: Int32
    nearby: Int32
    ground_slot: Int32  # in which it next hands on what it holds: this one, without stations
    station: Int32  # to which it does so


class Devices(Struct):
    """This is the fleet. The narrow columns are the ones that every phase scans near the beam."""

    position_km: Annotated[Array, "f4", 2]  # (3, devices): x and y on the strip, else Earth-fixed
    due_s: Annotated[Array, "i4"]  # when its buffer next changes by itself, rounded down
    block_due_s: Annotated[Array, "i4"]  # at most the least of those, in each DUE_BLOCK of devices
    buffer_bits: Annotated[Array, "f4"]  # a copy of the account's balance
    sent_bits: Annotated[Array, "f4"]  # a copy
    ready_slot: Annotated[Array, "i4"]  # before this slot the device is sending or backing off
    level: Annotated[Array, "i1"]  # a copy
    accounts: Records[Account]
    due: Annotated[Array, "i4"]  # this phase's list of devices whose time has come
    due_blocks: Annotated[Array, "i4"]  # and of their blocks


class Packets(Struct):
    size_quantiles: Annotated[Array, "u2"]  # of periodic packets, in bytes
    # Listed packets, by device and then by time.
    first: Annotated[Array, "i4"]  # of each device, and the stop of the last
    time_s: Annotated[Array, "f8"]
    size_bytes: Annotated[Array, "u2"]
    is_alarm: Annotated[Array, "u1"]  # 1 for a packet of a burst


class Table(Struct):
    """This is this phase's candidates, in order of Doppler group.

    `run.candidates` rows are valid.
    """

    device: Annotated[Array, "i4"]
    group: Annotated[Array, "i2"]
    along_km: Annotated[Array, "f4"]  # ahead of the satellite
    across_km: Annotated[Array, "f4"]
    below_km: Annotated[Array, "f4"]  # on orbits
    snr: Annotated[Array, "f4"]  # linear, with a link budget
    best_snr: Annotated[Array, "f4"]  # at the closest phase, until the link has been set
    mcs: Annotated[Array, "i1"]  # -1 for no link, and 0 for one that needs repetitions
    best_mcs: Annotated[Array, "i1"]  # at the closest phase of this pass
    time_left: Annotated[Array, "f4"]  # in diameter crossings
    buffer_bits: Annotated[Array, "f4"]
    sent_bits: Annotated[Array, "f4"]
    subframes: Annotated[Array, "i4"]  # the length of the grant that the device would get
    block_bits: Annotated[Array, "i2"]  # the size of its block
    bits: Annotated[Array, "i2"]  # what that grant would deliver
    link_class: Annotated[Array, "i1"]  # see `world.link.formats`
    admitted: Annotated[Array, "u1"]  # 1 on the rows that are to stay in the table
    profit: Annotated[Array, "f8"]
    subcarrier: Annotated[Array, "i2"]  # -1 for no grant


class Scoring(Struct):
    """This is what the envs that score each candidate add. It is empty under the others."""

    features: Annotated[Array, "f4", 2]  # (features, rows of the table)
    fair_rate_profit: Annotated[Array, "f8"]
    score: Annotated[Array, "f4"]
    ledger: Ledger
    known_satisfaction: Annotated[Array, "f4"]  # of each device; 0 before its first report
    scorer: Annotated[Array, "f4"]  # the parameters of a network that scores within the step
    scorer_work: Annotated[Array, "f4"]
    # Working space of `envs.features`, for each row and then for each coverage level.
    over_cut_off: Annotated[Array, "f4"]
    demand_bits: Annotated[Array, "f4"]
    user_worth: Annotated[Array, "f4"]
    level_worth: Annotated[Array, "f4"]
    new_satisfaction: Annotated[Array, "f4"]
    need_of_level: Annotated[Array, "f4"]
    worth_of_level: Annotated[Array, "f4"]


def new_scoring(features: int, rows: int, devices: int) -> Scoring:
    return Scoring.zeros(
        rows,
        features=np.zeros((features, rows), np.float32),
        known_satisfaction=np.zeros(devices, np.float32),
    )


class Work(Struct):
    """Working space, as long as the table. What a stage writes here is of no use to the next."""

    position_km: Annotated[Array, "f4", 2]  # (3, rows). On orbits, `locate` leaves the rows' here
    range_rates: Annotated[Array, "f4"]
    gain_points: Annotated[Array, "f4"]
    errors: Annotated[Array, "f4"]
    exponents: Annotated[Array, "f4"]
    lane_ends: Annotated[Array, "i8"]  # by subcarrier: when it falls free


class State(Struct):
    """This is all that a stage may read or write."""

    settings: Settings
    run: Run
    pricing: Pricing
    totals: Totals
    devices: Devices
    packets: Packets
    table: Table
    grants: Records[Grant]  # the last phase's
    # The models.
    strip: StripSettings
    orbits: OrbitSettings
    ranges: Annotated[Array, "i4", 2]  # of devices: by phase on the strip, else by map cell
    visits: Records[Visit]  # the timetable, on orbits
    traffic: TrafficSettings
    link: LinkSettings
    radio: RadioState
    cell: CellState
    downlink: DownlinkState
    energy: EnergyState
    service: ServiceState
    ground: GroundState
    sites: SiteState
    # The env's.
    action: Annotated[Array, "f8"]
    observation: Annotated[Array, "f4"]  # for a built-in one, the memory of its record
    summary: Summary
    outcome: Outcome
    scoring: Scoring
    scratch: Scratch
    work: Work
    periods: PeriodState
    decisions: DecisionState
    loop: PhaseLoop
    status: Annotated[Array, "i8"]  # 0, or the code of the error that has stopped the stages


Stage: TypeAlias = Callable[[State], None]


def _aligned_accounts(count: int) -> Array:
    size = Account.dtype().itemsize
    memory = np.zeros((count + 1) * size, np.uint8)
    first = -memory.ctypes.data % size
    return memory[first : first + count * size].view(Account.dtype())


def new_devices(count: int) -> Devices:
    blocks = count // DUE_BLOCK + 2
    return Devices.zeros(
        count,
        position_km=np.zeros((3, count), np.float32),
        accounts=_aligned_accounts(count),
        due=np.zeros(count + SPARE_PLACES, np.int32),
        block_due_s=np.zeros(blocks, np.int32),
        due_blocks=np.zeros(blocks + 2 * MAX_SPANS, np.int32),
    )


def new_table(rows: int) -> Table:
    return Table.zeros(rows + SPARE_PLACES)


def _new_work(rows: int) -> Work:
    position_km = np.zeros((3, rows), np.float32)
    lane_ends = np.zeros(MAX_BEAM_SUBCARRIERS, np.int64)
    return Work.zeros(rows, position_km=position_km, lane_ends=lane_ends)


def new_state(settings: Settings, devices: int, rows: int, **parts: Any) -> State:
    """Return a state for a fleet and a table of these sizes. `parts` replace its empty fields."""
    sized = {
        "devices": new_devices(devices),
        "table": new_table(rows),
        "ranges": np.zeros((0, 0), np.int32),
        "status": np.zeros(1, np.int64),
        "scoring": new_scoring(0, 0, 0),
        "scratch": new_scratch(max(rows, DUE_BLOCK)),
        "work": _new_work(rows + SPARE_PLACES),
    }
    return State.zeros(0, settings=settings, **sized | parts)
