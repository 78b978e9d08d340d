"""What the downlink fixes and keeps. Without it there are no prices."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Int32, Record, Records, Struct


class Price(Record):
    """The downlink's subframes that a device needs, with all their repetitions."""

    grant: Int32  # one message on the NPDCCH
    response: Int32  # a RAR on the NPDSCH, with its NPDCCH
    msg4: Int32  # likewise
    release: Int32  # likewise, or 0
    early_msg4: Int32  # the one that ends an EDT


class Rules(Record):
    answers_collisions: bool
    acknowledgements: bool


class Budget(Record):
    """In subframes."""

    each_phase: int
    spent: int  # in this phase
    last_spent: int  # in the one before
    total_spent: int
    refused_grants: int  # in the episode so far


class DownlinkState(Struct):
    class_snr: Annotated[Array, "f4"]  # the least linear SNR of the uplink for each price, rising
    prices: Records[Price]
    budget: Budget
    rules: Rules
    shared: Annotated[Array, "i4", 2]  # (classes, n): the price of a message of n + 1 responses
