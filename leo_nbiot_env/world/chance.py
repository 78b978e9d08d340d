"""Random numbers as a hash of who draws and when, so that no draw depends on any other.

Two agents on one seed therefore meet the same packets, whatever they do.
"""

import numpy as np

from leo_nbiot_env.compiled.jit import Int, inline

PACKET_SIZE, SHADOWING, ACCESS, TRAFFIC, LINK, BARRING, BLOCK_ERROR, DETECTION, LOAD = (
    np.uint64(stream << 60) for stream in range(9)
)
SITE_LOSS, BIAS, NOISE = (np.uint64(stream << 60) for stream in range(9, 12))


def generator(seed: np.uint64, stream: np.uint64, index: int = 0) -> np.random.Generator:
    """A stream for plain NumPy code to draw from."""
    return np.random.default_rng([int(seed), int(stream) >> 60, int(index)])


@inline
def draw(seed: np.uint64, stream: np.uint64, device: Int, index: Int) -> np.uint64:
    """Sixty-four random bits, by the SplitMix64 finaliser."""
    counter = stream | np.uint64(device) << np.uint64(32) | np.uint64(index)
    bits = seed + counter * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def share(bits: np.uint64) -> float:
    """From 0 to below 1, by the upper half of a draw."""
    return float(np.int64(bits >> np.uint64(32)) * 2.0**-32)


@inline
def below(count: Int, bits: np.uint64) -> int:
    """A whole number from 0 to below `count`, by the lower half of a draw."""
    return int(np.int64(bits & np.uint64(0xFFFFFFFF)) * count >> 32)
