"""What the link and the formats of blocks fix."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Float32, Int32, Record, Records, Struct

BUFFER_SIZES = 256  # in bytes: a larger buffer fills the largest block anyway
GAIN_POINTS = 256
SHADOW_POINTS = 1024


class LinkSettings(Record):
    equal_area_rings: bool
    whole_pass_time: bool
    required_snr: Annotated[Array, "f4", 11]
    least_snr: Float32  # with all the repetitions
    error_exponent: float  # the odds of a block error fall as this power of the SNR; 0 for none
    snr_at_1km: Annotated[Array, "f4", GAIN_POINTS + 2]  # by the squared sine off boresight
    gain_points_per_sin2: Float32
    shadow_gain: Annotated[Array, "f4", SHADOW_POINTS]
    best_luck: Float32  # the most that shadowing and a drawn site loss can gain together


class SiteState(Struct):
    """By device. Each is empty where all devices are alike."""

    gain: Annotated[Array, "f4"]  # what its lasting loss leaves of the SNR
    sin2_mask: Annotated[Array, "f4"]  # of its least elevation


class Format(Record):
    """How one block is sent."""

    mcs: Int32
    repetitions: Int32
    subframes: Int32
    block_bits: Int32
    required_snr: Float32  # linear, with these repetitions


class RadioState(Struct):
    """The formats to choose from. The paper's radio has none."""

    class_snr: Annotated[Array, "f4"]  # the least linear SNR of each class of link, rising
    formats: Records[Format]  # by class · BUFFER_SIZES + the bytes in the buffer
