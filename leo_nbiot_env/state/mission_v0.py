"""What Mission-v0 observes and keeps."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Record, Struct

ZONES = 4  # the parts of a beam that an ever higher Qrxlevmin leaves


class Outlook(Record):
    """The observation. Every field lies from 0 to 1."""

    prefer_first_kpi: Float32
    prefer_second_kpi: Float32
    prefer_third_kpi: Float32
    # The satellite's own settings.
    time_to_change: Float32
    least_power: Float32
    barring: Float32
    backoff: Float32
    barred_coverage: Float32
    period_0: Float32
    period_1: Float32
    period_2: Float32
    # What it has just measured.
    preambles_0: Float32
    preambles_1: Float32
    preambles_2: Float32
    preamble_load: Float32
    downlink_asked: Float32
    downlink_load: Float32
    downlink_use: Float32
    uplink_asked: Float32
    uplink_use: Float32
    # From the pass forecast and the registered fleet.
    load_now: Float32
    load_ahead_0: Float32
    load_ahead_1: Float32
    load_ahead_2: Float32
    load_ahead_3: Float32
    load_ahead_4: Float32
    demand: Float32
    waited: Float32
    next_pass: Float32
    next_close_pass: Float32
    pass_progress: Float32


class Forecast(Record):
    """Working space of its forecast: sums over a sample of the devices in the beam."""

    zone_radius2_km2: Annotated[Array, "f8", ZONES + 1]  # from the whole beam inwards
    zone_devices: Annotated[Array, "f8", ZONES + 1]  # that are expected to have data
    devices_now: float  # likewise, within the reach that is in force
    devices: float  # likewise, in the whole beam
    packets_per_s: float
    waited_s: float
    centre_km: Annotated[Array, "f8", 3]


class MissionState(Struct):
    outlook: Outlook
    forecast: Forecast
    served_s: Annotated[Array, "f4"]  # when each device last emptied its buffer
