"""What random access fixes and keeps. Each satellite's beam is a cell."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Int8, Int32, Record, Records, Struct, UInt16
from leo_nbiot_env.standard import ACCESS_CLASSES, COVERAGE_CLASSES
from leo_nbiot_env.state.radio import SHADOW_POINTS

NOBODY = -1
NEVER = -2  # a slot that is not even the one before the first
BY_SNR, BY_ATTEMPT, CERTAIN = range(3)  # how a preamble is detected


class CellSettings(Record):
    dbm_at_0_db: float  # the RSRP of a device when its uplink's SNR is 0 dB
    weakest_dbm: float  # a legal Qrxlevmin that every device meets
    strongest_dbm: float  # the highest that some device can meet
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
    measuring_slots: int  # between the measurements of a device below Qrxlevmin
    pays_to_measure: bool
    # Equally likely factors on the RSRP that a device measures.
    bias: Annotated[Array, "f4", SHADOW_POINTS]
    noise: Annotated[Array, "f4", SHADOW_POINTS]
    t300_s: float
    carriers: int
    most_opportunities: int  # of CE level 0 in a phase, that an agent may ask for
    end_slot: int  # of the episode
    # What load control aims at.
    target_preamble_load: float
    target_downlink_load: float


class Resource(Record):
    """One CE level's NPRACH resource."""

    least_snr: float  # its RSRP threshold, as a linear SNR: below it comes the next level
    detection_snr: float  # at which 99% are detected
    preambles: int  # on all the carriers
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


class Parameters(Record):
    """What a cell broadcasts. The first two change only with the system information."""

    period_ms: Annotated[Array, "f8", COVERAGE_CLASSES]
    least_dbm: float  # Qrxlevmin
    backoff_s: float  # the back-off indicator (BI) of its RARs
    open_share: float  # of the access classes, on average over the phases
    barred_coverage_classes: int


class Beam(Record):
    """What a satellite remembers from phase to phase."""

    modification: int  # the number of the period in which it last had a phase
    open_credit: float  # classes that it owes to later phases
    next_class: int  # to be opened
    # Running means over the last few phases.
    preamble_load: float  # attempts on each preamble, in the busiest CE level
    downlink_load: float  # what the preambles that it heard would have cost, over its budget
    jamming_load: float  # that, in the phases in which the downlink was busy
    mean_open_share: float


class Admission(Record):
    """This phase's, from the parameters."""

    least_snr: float  # Qrxlevmin, as a linear SNR
    is_open: Annotated[Array, "u1", ACCESS_CLASSES]
    open_classes: int


class Counts(Record):
    """What came of the devices that wanted a connection, in one phase or in the episode."""

    attempts: int
    successes: int
    collided: int  # preambles that the satellite knows to have collided
    barred: int
    held_phases: int  # in which barring or Qrxlevmin held devices back
    missed: int  # preambles that were alone, and not detected
    unanswered: int  # and those that were, when the downlink had no room
    waited_slots: int  # by devices with data, from when they woke
    sent_ms: float  # of preambles and Msg3
    heard_ms: float  # of waiting for RARs, and of those and Msg4


class Reserved(Record):
    """What is spoken for in this phase, while the devices contend."""

    promised: int  # downlink subframes, for the first grant of each connected device
    asked: int  # downlink subframes, for those and for every preamble that was heard
    msg3_subframes: int  # on one subcarrier, with the acknowledgements


class Rars(Record):
    """The random access responses to one opportunity, on one carrier."""

    responses: int  # in the latest message
    weakest_class: int  # of the downlink's prices, among those
    reach: int  # any device whose own RAR would cost no more than this can decode one. -1: none
    unanswered_class: int  # the weakest among the preambles that were detected and got none


class Ue(Record):
    """Where one device stands. It is small, as every device that meets the barring is read."""

    ready_s: float  # when its wait ends
    seen_slot: Int32  # the last in which it had data and a link, or will have waited
    satellite: Int32  # that it is connected to, or NOBODY
    failures: Int32  # PREAMBLE_TRANSMISSION_COUNTER, less 1
    attempts: Int32  # in the whole episode
    early_slot: Int32  # in which its data may go without a grant
    is_barred: Int8
    is_accessing: Int8  # it is past the barring
    ce_level: Int8


class Procedure(Record):
    """What else a device keeps of its random access procedure."""

    t300_end_s: float
    backoff_s: Float32  # the last BI that it decoded
    cell: Int32
    highest_ce_level: Int8
    ce_failures: UInt16  # PREAMBLE_TRANSMISSION_COUNTER_CE, less 1


class Measurement(Record):
    """A device's last measurement of the RSRP."""

    error: Float32  # the RSRP that it measured, over the true one
    slot: Int32
    next_slot: Int32  # if it was below Qrxlevmin


class CellState(Struct):
    settings: CellSettings
    resources: Records[Resource]  # by CE level, from the strongest
    configured: Parameters  # by the scenario
    wanted: Records[Parameters]  # by satellite
    in_force: Records[Parameters]
    beams: Records[Beam]
    ues: Records[Ue]  # by device
    procedures: Records[Procedure]  # likewise
    measurements: Records[Measurement]  # likewise
    admission: Admission
    reserved: Reserved
    phase: Counts
    totals: Counts
    pickers: Annotated[Array, "i4"]  # how many devices picked each preamble
    msg3_of: Annotated[Array, "i4"]  # for each that collided: the subframes that it was granted
    rar_of: Annotated[Array, "i4"]  # and the subframes of its RAR
    first_in_line: Annotated[Array, "i4"]  # a row of the table, for each opportunity
    next_in_line: Annotated[Array, "i4"]  # for each row
    rars: Records[Rars]  # by carrier
    lost_s: Annotated[Array, "f8"]  # for each row whose attempt failed: on contention resolution
    sure_failures: Annotated[Array, "u2"]  # for each row: see `world.access.skipping`
