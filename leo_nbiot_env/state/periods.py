"""What an env of modification periods keeps. docs/mission-env.md explains the features."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Record, Records, Struct

LEVELS = 5  # of Qrxlevmin
RINGS = 24  # of a beam, from its middle to its rim


class ForecastFeatures(Record):
    """This is the observation. Every field but the preference has a spread near 1."""

    prefer_first_kpi: Float32
    prefer_second_kpi: Float32
    prefer_third_kpi: Float32
    # The devices that are expected to wait under this beam.
    load_0: Float32
    load_1: Float32
    load_2: Float32
    load_3: Float32
    load_4: Float32
    load_later: Float32
    load_at_its_best: Float32
    offset: Float32
    closer_later: Float32
    leaving: Float32
    waited: Float32
    demand: Float32
    # The other satellites.
    next_pass: Float32
    next_close_pass: Float32
    passes_in_time: Float32
    nearer_satellite: Float32
    # This satellite's last period.
    is_new_pass: Float32
    last_least_power: Float32
    unanswered: Float32
    downlink_use: Float32
    downlink_asked: Float32
    preamble_load: Float32
    open_share: Float32
    barred_coverage: Float32
    uplink_use: Float32
    load_at_the_end: Float32
    surprise: Float32
    # What the whole network has seen of late.
    usual_surprise: Float32
    usual_cost: Float32
    usual_bits: Float32
    usual_use: Float32
    # The mission.
    target_delay: Float32
    nadir_power: Float32
    headroom: Float32


class Period(Record):
    """This is one satellite's modification period. Places are on the ground."""

    satellite: int
    start_s: float  # of its first phase
    length_s: float
    is_last: bool  # of the satellites that share it. Its phases run once this one has acted
    first_step: int  # this satellite's first phase
    stop_step: int  # of those phases
    is_new_pass: bool
    centre_km: Annotated[Array, "f8", 3]  # at the start
    along: Annotated[Array, "f8", 3]  # unit vectors
    across: Annotated[Array, "f8", 3]
    travel_km: float  # in this period
    radius_km: float


class Nominal(Record):
    """The network expects this of a device in each ring, whatever its true loss and errors."""

    admitted: Annotated[Array, "f8", (RINGS, LEVELS)]  # the chance that it passes each level
    in_class: Annotated[Array, "f8", (RINGS, 3)]  # and that 0, 1 or 2 barred classes leave it be
    cost_s: Annotated[Array, "f8", RINGS]  # of its connection: the seconds of the scarcer link
    nadir_dbm: float


class Counters(Record):
    """What a satellite has measured in its period: sums over the phases."""

    phases: int
    downlink_use: float
    downlink_asked: float
    preamble_load: float
    open_share: float
    barred_coverage: Annotated[Array, "f8", 3]  # the phases with 0, 1 and 2 classes barred
    uplink_use: float
    connections: float
    unanswered: float
    bits: float
    expected: float  # connections, by the registered rates
    expected_cost_s: float


class Memory(Record):
    """These are those sums over all satellites, of which the older count ever less."""

    seconds: float
    used_s: float
    connections: float
    bits: float
    expected: float
    expected_cost_s: float


class Progress(Record):
    """This is where the episode stands."""

    taken: int  # steps
    settled: int  # of those, the ones whose phases have run and been learned from
    weight: float  # how many devices each one of the sample stands for


class Shaping(Record):
    is_on: bool
    scale: float
    journeys: int  # that have been seen
    landed_slots: int
    promised: float  # what the packets on board will earn
    standing: float
    lead: float  # the sum of the rewards so far


class SampledDevice(Record):
    """This is one device of the sample by which the network judges the fleet."""

    position_km: Annotated[Array, "f4", 3]
    packets_per_s: Float32  # as registered
    number: int
    since_s: float  # it is expected to hold the packets from then on
    sent_bits: float


class PeriodState(Struct):
    forecast: ForecastFeatures
    history: Annotated[Array, "f4", 2]  # of the measured observation, by satellite
    timetable: Records[Period]
    nominal: Nominal
    beams_km: Annotated[
        Array, "f4", 2
    ]  # the pass forecast: x, y, z of each satellite, at even times
    progress: Progress
    levels: Annotated[Array, "i8"]  # by satellite: the Qrxlevmin that its action has set
    counters: Records[Counters]
    memory: Memory
    sample: Records[SampledDevice]
    shaping: Shaping
    promises: Annotated[Array, "f8"]  # by the slot in which they fall due
    baseline: Annotated[Array, "f8"]  # a constant action's standing after each number of steps
