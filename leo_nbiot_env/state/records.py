"""The single records of a simulation: what is fixed, where it stands, and what it has counted."""

from typing import Annotated, Any

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Record, UInt64
from leo_nbiot_env.scenario.settings import MAX_GROUPS

MAX_SPANS = 368  # two for each band of latitude
DELAY_BINS = 1024


class Settings(Record):
    """This is what a scenario fixes for every model.

    The clock starts when devices start to make data.
    """

    orbital: bool
    steps: int
    head_start_s: float  # clock time of the first phase
    end_s: float
    slot_s: float  # from the start of one phase to the start of the next
    phase_subframes: int
    subcarriers: int  # of all the carriers
    stretch: int  # how many times as long a resource unit is as at 15 kHz
    most_grants: int  # in a phase
    harq_processes: int  # 0 where a device's blocks need no gaps
    turnaround_subframes: int  # from the end of a block until the next can start, less its grant
    groups: int


class TrafficSettings(Record):
    header_bits: int
    buffer_limit_bits: int
    deadline_s: float  # infinite for none
    mean_packet_bits: float


class Run(Record):
    """This is where an episode stands, and what the stages of one phase hand on."""

    seed: UInt64
    listed_packets: bool  # in `State.packets`, in place of periodic ones
    least_listed_bits: Float32  # geometry lists a device in the beam that holds more than this
    skips_waiting: bool  # and, if so, only one whose `ready_slot` has come
    step: int
    stop_step: int  # the first phase of the env's next step, where a step has many
    slot: int
    satellite: int
    now_s: float
    pass_progress: float
    radius_km: float
    step_km: float
    spans: int
    span: Annotated[Array, "i8", (MAX_SPANS, 2)]  # ranges of device numbers that cover the beam
    nearby: int
    approaching: int  # as `nearby`, a few phases on
    due_devices: int
    due_blocks: int
    candidates: int
    groups: int
    group_start: Annotated[Array, "i8", MAX_GROUPS + 1]
    group_claim: Annotated[Array, "f8", MAX_GROUPS]
    group_subframes: Annotated[Array, "i8", MAX_GROUPS]
    cut_off: float  # the least profit per subframe among those whose needs set the claims
    data_subframes: int
    served: int  # candidates with a grant. Their first blocks come first among the grants
    grants: int
    last_candidates: int
    last_grid_use: float
    preference: Annotated[Array, "f8", 3]
    potential: Annotated[Array, "f8", 3]  # each KPI's rewards so far


class Pricing(Record):
    """How this phase's profits and time shares are set. See `schedulers.profit`."""

    buffer_weight: float  # the paper's α
    link_weight: float  # β
    urgency_weight: float  # γ
    per_bit: float
    service_price: float
    demand_price: float
    patience: float
    marginal: float


class Totals(Record):
    """These are sums over the episode so far."""

    users: int  # devices that have generated data
    satisfaction_sum: float
    satisfaction_squares: float
    level_generated_bits: Annotated[Array, "i8", 3]
    level_sent_bits: Annotated[Array, "i8", 3]
    level_nominal_bps: Annotated[Array, "f8", 3]
    block_bits: int
    granted_subframes: int
    blocks: int
    lost_blocks: int
    linked: int  # devices in the beam with data, phase by phase, whose link closes
    unlinked: int
    candidates: int
    granted: int
    refused_at_limit: int  # candidates without a grant in phases that had no grant to spare
    refused_when_full: int  # and in other phases that were at least half full
    cut_when_idle: int  # grants that left data behind in the other phases
    met_bits: int  # at the end: generated before the beam last came near their device
    dropped_unseen_bits: int  # dropped before any beam came near them
    alarms_in_time: int
    delays: Annotated[Array, "i8", DELAY_BINS]
    weighted_phases: int  # in which the paper's profit counted
    weight_sums: Annotated[Array, "f8", 3]  # of α, β and γ over those
    marginal_phases: int  # whose time was not shared by the paper's rule alone


class Outcome(Record):
    """This is what a step returns."""

    throughput_kbps: float
    user_fairness: float
    coverage_fairness: float
    on_time_share: float  # from here on, the three of the service objective
    freshness: float
    energy_efficiency: float
    kpi_rewards: Annotated[Array, "f8", 3]
    reward: float  # their sum, weighted by the preference
    ended: bool
    plain_return: float  # so far, where the reward is shaped
    repaired: int  # grants of a schedule that did not fit
    steps: int  # so far
    reward_sum: float  # the sum of their rewards


def _as_plain(kind: np.dtype[Any]) -> np.dtype[Any]:
    plain = np.dtype([(name, kind[name]) for name in kind.names or ()], align=True)
    plain.names = tuple(name.removeprefix("plain_") for name in plain.names or ())
    return plain


PLAIN_OUTCOME = _as_plain(Outcome.dtype())  # quicker to read, and with the names of `info`


class Ledger(Record):
    """This is the base station's view of user fairness: sums over each device's last known
    satisfaction.
    """

    satisfaction_sum: float
    satisfaction_squares: float
