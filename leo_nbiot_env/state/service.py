"""What the service KPIs fix and keep. docs/objectives.md defines them."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Record, Struct

SERVICE_KEYS = ("on_time_share", "freshness", "energy_efficiency")
TIME_BINS = 1024


class ServiceSettings(Record):
    target_delay_s: float
    target_energy_j: float
    sending_w: float
    listening_w: float
    idle_w: float
    counts_all_energy: bool


class Deliveries(Record):
    """Sums over the packets that have arrived whole."""

    packets: int
    on_time: int
    fresh_s: float  # what they add to the time integral of exp(-age / target), up to the end
    newer_s: float  # how much newer each was than its device's last
    newer_s_times_arrival_s: float


class Census(Record):
    """The same for all the packets of the episode, had each arrived at birth.

    Each place holds the sum over the packets that are born up to the end of that bin of time.
    """

    is_taken: bool
    packets: Annotated[Array, "f8", TIME_BINS]
    fresh_s: Annotated[Array, "f8", TIME_BINS]


class ServiceState(Struct):
    settings: ServiceSettings
    deliveries: Deliveries
    census: Census
    newest_s: Annotated[Array, "f8"]  # the birth of each device's last delivered packet, or -inf
    packets: Annotated[Array, "i4"]  # that each device has delivered
    delay_s: Annotated[Array, "f4"]  # the sum of their delays
    in_time: Annotated[Array, "i4"]  # those on time, of the ones that had their full time
