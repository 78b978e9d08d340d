"""Figures of the NB-IoT uplink: Table I of the paper (3GPP TS 36.213) and what follows from it."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array

SUBCARRIERS = 12
SUBCARRIER_HZ = 15_000.0
RU_SUBFRAMES = 8  # length of a single-tone resource unit
MAX_MCS = 10  # highest row that one tone can use
RU_COUNTS = np.array([1, 2, 3, 4, 5, 6, 8, 10], np.int32)

# Transport block sizes. Rows are I_TBS, which the paper calls MCS; columns are RU_COUNTS.
BLOCK_BITS = np.array(
    [
        [16, 32, 56, 88, 120, 152, 208, 256],
        [24, 56, 88, 144, 176, 208, 256, 344],
        [32, 72, 144, 176, 208, 256, 328, 424],
        [40, 104, 176, 208, 256, 328, 440, 568],
        [56, 120, 208, 256, 328, 408, 552, 680],
        [72, 144, 224, 328, 424, 504, 680, 872],
        [88, 176, 256, 392, 504, 600, 808, 1000],
        [104, 224, 328, 472, 584, 712, 1000, 1224],
        [120, 256, 392, 536, 680, 808, 1096, 1384],
        [136, 296, 456, 616, 776, 936, 1256, 1544],
        [144, 328, 504, 680, 872, 1000, 1384, 1736],
        [176, 376, 584, 776, 1000, 1192, 1608, 2024],
        [208, 440, 680, 1000, 1128, 1352, 1800, 2280],
        [224, 488, 744, 1032, 1256, 1544, 2024, 2536],
    ],
    np.int32,
)
MAX_BLOCK_BITS = int(BLOCK_BITS[MAX_MCS, -1])

NB1_BLOCK_BITS = 1000  # the largest that a Cat-NB1 device sends

# Coverage level (0 good, 1 medium, 2 bad) by the best MCS that a device reaches.
LEVEL_OF_MCS = np.array([2, 2, 2, 1, 1, 1, 1, 0, 0, 0, 0], np.int8)

# Required SNR by I_TBS at 10% block errors, AWGN, no repetition, in the allocated bandwidth.
# From Kodheli et al., "Link budget analysis for satellite-based narrowband IoT systems" (2019),
# through a second-hand transcription.
ONE_TONE_SNR_DB = (-4.2, -3.2, -2.2, -1.2, -0.1, 0.9, 1.9, 3.1, 4.3, 5.6, 6.9)
MULTI_TONE_SNR_DB = (-5.8, -4.9, -3.9, -3.0, -2.0, -1.1, -0.2, 0.7, 1.4, 2.2, 3.1, 4.2, 5.5, 6.9)
TARGET_BLOCK_ERRORS = 0.1  # at those SNRs

# What each doubling of the repetitions gains. docs/validation.md has the sources.
REPETITION_GAIN_DB = (2.6, 2.3, 2.2, 2.0, 1.9, 1.5, 1.5)


def block_column(mcs: int, buffer_bits: Array | int) -> Array:
    """Column of the smallest transport block that holds the buffer, else of the largest."""
    return np.minimum(np.searchsorted(BLOCK_BITS[mcs], buffer_bits), len(RU_COUNTS) - 1)


# What a cell can signal, from the ASN.1 of TS 36.331 v17.8. The back-off is from TS 36.321.
PERIODS_MS = (40, 80, 160, 240, 320, 640, 1280, 2560)
PREAMBLE_COUNTS = (12, 24, 36, 48)
PREAMBLE_REPETITIONS = (1, 2, 4, 8, 16, 32, 64, 128)
CLASS_ATTEMPTS = (3, 4, 5, 6, 7, 8, 10)
TOTAL_ATTEMPTS = (*CLASS_ATTEMPTS, 20, 50, 100, 200)
BACKOFFS_S = (0.0, *(0.256 * 2**doublings for doublings in range(12)))
PASSING_PERCENT = (0, 5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 75, 80, 85, 90, 95, 100)
BARRING_WAITS_S = (4, 8, 16, 32, 64, 128, 256, 512)
EARLY_DATA_BITS = (0, 328, 408, 504, 584, 680, 808, 936, 1000)
CLASS_THRESHOLDS_DBM = tuple(range(-140, -43))
LEAST_POWERS_DBM = tuple(range(-156, -43, 2))
MODIFICATION_PERIODS_S = tuple(40.96 * 2**doublings for doublings in range(6))
ACCESS_CLASSES = 10
COVERAGE_CLASSES = 3
ACK_SUBFRAMES = 2  # of NPUSCH format 2, at 15 kHz
MSG3_BITS = 88
T300_S = (2.5, 4, 6, 10, 15, 25, 40, 60, 80, 120)  # the last two with EDT
