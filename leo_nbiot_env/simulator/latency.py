"""Quantiles of the delay that count the packets which have not arrived, by Kaplan and Meier.

A packet that is still under way at the end is known to be later than its age, and counts until
then. One that is lost, or can never arrive, is later than any other.
"""

from collections.abc import Sequence

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator import arrivals, unreachable
from leo_nbiot_env.simulator.core import Simulator

KEYS, _SHARES = ("latency_p50_s", "latency_p95_s"), (0.5, 0.95)
# A run tells only of delays that fit into it several times, since passes come in uneven cycles.
TELLING_SHARE = 0.2


def quantiles(
    group: Array, time_s: Array, has_arrived: Array, groups: int, shares: Sequence[float]
) -> list[Array]:
    """For each share and group: the least delay by which that share has arrived, or NaN.

    `time_s` is a packet's delay or, if it has not arrived, its age.
    """
    bits = time_s.astype(np.float32).view(np.uint32).astype(np.int64)  # which order as the times do
    keys = np.sort(group.astype(np.int64) << 32 | bits << 1 | ~has_arrived)
    counts = np.bincount(group, minlength=groups)
    stops = np.cumsum(counts)
    at_risk = np.repeat(stops, counts) - np.arange(len(keys))
    hazard = -np.log1p(-np.minimum((~keys & 1) / at_risk, 1 - 1e-9))
    total = np.append(0.0, np.cumsum(hazard))
    ordered_s = np.append((keys >> 1 & 0x7FFF_FFFF).astype(np.uint32).view(np.float32), np.nan)
    found = []
    for share in shares:
        place = np.searchsorted(total, total[stops - counts] - np.log1p(-share) - 1e-7) - 1
        found.append(np.where(place < stops, ordered_s[place], np.nan))
    return found


def by_group(simulator: Simulator, group_of: Array, groups: int) -> dict[str, Array]:
    """`group_of` is by device. NaN means more than TELLING_SHARE of the run, or no packets.

    They are known on orbits, once an episode that lists its packets has ended.
    """
    state = simulator.state
    if not (state.outcome.ended and arrivals.has_journeys(simulator)):
        return {}
    packets, end_s = arrivals.packet_table(simulator, unsent=True), state.settings.end_s
    device, has_arrived = packets["device"], np.isfinite(packets["arrival_s"])
    time_s = np.where(has_arrived, packets["arrival_s"], end_s) - packets["born_s"]
    is_hopeless = (time_s > state.traffic.deadline_s) | unreachable.devices(simulator)[device]
    time_s[is_hopeless & ~has_arrived] = np.inf
    counts = state.devices.accounts["packets"]
    dropped = np.repeat(group_of, counts - np.bincount(device, minlength=len(counts)))
    found = quantiles(
        np.append(group_of[device], dropped),
        np.append(np.maximum(time_s, 0.0), np.full(len(dropped), np.inf)),
        np.append(has_arrived, np.zeros(len(dropped), bool)),
        groups,
        _SHARES,
    )
    return {
        key: np.where(one <= TELLING_SHARE * end_s, one, np.nan)
        for key, one in zip(KEYS, found, strict=True)
    }
