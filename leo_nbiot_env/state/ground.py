"""The packets that have left their devices, on their way to the ground."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Int32, Record, Records, Struct, UInt16

NO_CONTACT = 2**31 - 1  # the slot of a contact that does not come within the episode


class Journey(Record):
    """A packet that has been sent whole. It arrives at the end of the phase of `ground_slot`."""

    born_s: float
    sender: Int32
    bits: Int32
    sent_slot: Int32
    ground_slot: Int32
    previous: Int32  # the last journey before it with the same `ground_slot`, or -1
    is_alarm: bool
    station: UInt16


class Part(Record):
    """What satellites hold of the packet that a device is in the middle of."""

    packet: Int32  # its number
    bits: Int32
    ground_slot: Int32  # by which they have all handed it on
    station: UInt16  # that takes the last of it


class Progress(Record):
    journeys: int  # so many are in use
    landed_slots: int  # the packets of earlier slots have been counted


class GroundState(Struct):
    """`journeys` is empty where none are kept, and the two below it without stations."""

    progress: Progress
    journeys: Records[Journey]
    last_journey: Annotated[Array, "i4"]  # for each slot: of those that arrive in it, or -1
    parts: Records[Part]  # by device
