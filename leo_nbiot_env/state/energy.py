"""What the energy model fixes and keeps. Without it there is no device's usage."""

from leo_nbiot_env.compiled.records import Float32, Int32, Record, Records, Struct


class EnergySettings(Record):
    hot_for_s: float
    cheapest_fixes: bool
    fix_valid_s: float
    cold_in_hot_fixes: float  # what a cold fix costs, in hot ones
    moving_share: float
    # Each is what it adds to the state that a device is in.
    hot_fix_j: float
    cold_fix_j: float
    wake_j: float
    slot_j: float
    measurement_j: float
    listening_j_per_ms: float
    sending_j_per_ms: float


class FleetUsage(Record):
    """What the fleet has spent above sleep."""

    awake_slots: int
    measurements: int
    spent_j: float  # on all else
    upkeep_j: float  # of hot fixes, since each device's last. It is known at the end


class Usage(Record):
    """How one device has spent the episode so far."""

    fix_s: float  # the time of its last GNSS fix
    hot_fixes: float  # keeping them hot counts as a part of one
    cold_fixes: Int32
    wakes: Int32
    connected_ms: int  # as a candidate, with its sending
    sending_ms: int
    last_connected_slot: Int32
    # For preambles and the messages that follow them.
    signalling_sent_ms: Float32
    signalling_heard_ms: Float32


class IdleUsage(Record):
    """The part of a device's usage that changes while it waits. It is small, as most do wait."""

    awake_slots: Int32
    last_awake_slot: Int32
    measurements: Int32


class EnergyState(Struct):
    settings: EnergySettings
    usage: Records[Usage]  # by device
    idle_usage: Records[IdleUsage]  # likewise
    fleet: FleetUsage
