"""What the standard model of random access fixes and keeps. Each satellite's beam is a cell."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Int32, Record, Records, Struct
from leo_nbiot_env.standard import ACCESS_CLASSES, COVERAGE_CLASSES
from leo_nbiot_env.state.radio import SHADOW_POINTS

BY_SNR, BY_ATTEMPT, CERTAIN = range(3)  # how a preamble is detected


class CellSettings(Record):
    dbm_at_0_db: float  # what a device receives when its uplink's SNR is 0 dB
    weakest_dbm: float  # a legal least power that shuts nobody out
    strongest_dbm: float  # the highest that still lets somebody in
    modification_s: float
    detection: int
    detection_exponent: float  # the odds of a miss fall as this power of the SNR
    barring: float
    barring_wait_s: float
    exempt_alarms: bool
    early_data_bits: int
    response_s: float  # from the end of a preamble until the device knows that it failed
    retry_s: float
    max_attempts: int
    look_slots: int  # between the looks of a device that is shut out; 0 if none needs to look
    pays_to_look: bool
    # Equally likely factors on the power that a device measures.
    bias: Annotated[Array, "f4", SHADOW_POINTS]
    noise: Annotated[Array, "f4", SHADOW_POINTS]


class Resource(Record):
    """One coverage class's preambles."""

    least_snr: float  # linear: a weaker device belongs to the next class
    detection_snr: float  # at which 99% are detected
    preambles: int
    attempts: int
    preamble_ms: float
    subframes: float  # that an opportunity takes from every subcarrier
    shortest_period_ms: float  # that an agent may choose
    # In this phase.
    opportunities: int
    first_s: float  # from the start of the phase
    period_s: float
    first_queue: int  # the place of its first opportunity in `CellState.first_in_line`
    next_opportunity: int
    busy: int  # preambles that one device or more sent
    collided: int  # that the satellite knows of


class Levers(Record):
    """What a cell broadcasts. The first two change only with the system information."""

    period_ms: Annotated[Array, "f8", COVERAGE_CLASSES]
    least_dbm: float
    backoff_s: float
    open_share: float  # of the access classes, on average over the phases
    barred_coverage_classes: int
    dearest_answer: float  # the most subframes that it spends on a response and Msg4


class Beam(Record):
    """What a satellite remembers from phase to phase."""

    modification: int  # the number of the period in which it last had a phase
    open_credit: float  # classes that it owes to later phases
    next_class: int  # to be opened
    # Running means over the last few phases.
    preamble_load: float  # attempts on each preamble, in the busiest coverage class
    downlink_load: float  # what the preambles that it heard would have cost, over its budget
    mean_open_share: float
    # Of its last phase, on Mission-v0.
    uplink_use: float
    downlink_use: float


class Gate(Record):
    """This phase's, from the levers."""

    least_snr: float
    is_open: Annotated[Array, "u1", ACCESS_CLASSES]
    open_classes: int


class Answers(Record):
    """What came of the devices that wanted a connection, in one phase or in the episode."""

    barred: int
    held_phases: int  # in which barring or the least power held devices back
    held_for_downlink: int  # while that link was busy
    missed: int  # preambles that were alone, and not detected
    unanswered: int  # and those that were, when the downlink had no room
    waited_slots: int  # by devices with data, from when they woke
    sent_ms: float  # of preambles and Msg3
    heard_ms: float  # of waiting for responses, and of those and Msg4


class Room(Record):
    """What is spoken for in this phase, while the devices contend."""

    promised: int  # downlink subframes, for the first grant of each connected device
    asked: int  # downlink subframes, for those and for every preamble that was heard
    msg3_subframes: int  # on one subcarrier, with the acknowledgements
    # Of the latest message of responses in this opportunity.
    responses: int
    weakest_class: int  # of the downlink's prices


class Caller(Record):
    """Where one device stands."""

    ready_s: float  # when its wait ends
    seen_slot: Int32  # the last in which it had data and a link, or will have waited
    satellite: Int32  # that it is connected to, or NOBODY
    failures: Int32  # since it last began to try
    attempts: Int32  # in the whole episode
    early_slot: Int32  # in which its data may go without a grant
    is_barred: Int32


class Look(Record):
    """A device's last look at the signal."""

    error: Float32  # the power that it measured, over the true one
    slot: Int32
    next_slot: Int32  # if it was shut out


class CellState(Struct):
    settings: CellSettings
    resources: Records[Resource]  # by coverage class, from the strongest
    configured: Levers  # by the scenario
    wanted: Records[Levers]  # by satellite
    in_force: Records[Levers]
    beams: Records[Beam]
    callers: Records[Caller]  # by device
    looks: Records[Look]  # likewise, or empty
    gate: Gate
    room: Room
    phase: Answers
    totals: Answers
    pickers: Annotated[Array, "i4"]  # how many devices picked each preamble
    msg3_of: Annotated[Array, "i4"]  # for each that collided: the subframes that it was granted
    first_in_line: Annotated[Array, "i4"]  # a row of the table, for each opportunity
    next_in_line: Annotated[Array, "i4"]  # for each row
