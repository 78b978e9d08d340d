"""Why data came late, or is still on board: the part of "what limited it" that is about time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.simulator import arrivals
from leo_nbiot_env.simulator.core import Simulator
from leo_nbiot_env.state.radio import SiteState
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world.geometry import coverage, globe

_MOST_SAMPLED = 2000


class Waits(NamedTuple):
    """The parts of a delay, as means in seconds."""

    for_a_pass: float
    to_get_through: float
    for_a_station: float


_PARTS = ("waiting for a pass", "getting through", "waiting for a station")


def _next_pass_s(simulator: Simulator, device: Array, born_s: Array) -> Array:
    """When a beam next gives each device a link, or infinity. Devices are in rising order."""
    world, settings = simulator.world, simulator.state.settings
    assert world.mission
    place_km, listed = world.mission.position_km[:, device], world.mission.surroundings
    gain, mask = (one[device] if len(one) else one for one in (listed.gain, listed.sin2_mask))
    fixed = world.fixed._asdict() | {"sites": SiteState(gain=gain, sin2_mask=mask)}
    ranges = globe.cell_ranges(globe.cells(place_km.astype(float)))
    survey = coverage.Survey(world.mission.scenario, fixed, place_km, ranges)
    from_slots = np.ceil((born_s - settings.head_start_s) / settings.slot_s)
    passes = survey.coverage(np.array(world.mission.visits), ranges, from_slots).passes
    start_s = settings.head_start_s + passes["first_slot"] * settings.slot_s
    return np.where(passes["count"] > 0, start_s, np.inf)


def waits(simulator: Simulator, packets: dict[str, Array], rows: Array) -> Waits:
    """Of some rows of the packet table that have arrived, from an even sample of them."""
    rows = rows[:: -(-len(rows) // _MOST_SAMPLED)]
    rows = rows[np.argsort(packets["device"][rows], kind="stable")]
    born_s, sent_s, arrival_s = (packets[key][rows] for key in ("born_s", "sent_s", "arrival_s"))
    last_phase_s = sent_s - simulator.state.settings.phase_subframes / 1000
    pass_s = np.minimum(_next_pass_s(simulator, packets["device"][rows], born_s), last_phase_s)
    return Waits(*np.diff([born_s, pass_s, sent_s, arrival_s], axis=0).mean(axis=1))


def of_the_late(simulator: Simulator) -> Waits | None:
    """The packets that arrived after their target delay, if there are any and they are listed."""
    if not arrivals.has_journeys(simulator):
        return None
    packets, target_s = arrivals.packet_table(simulator), simulator.scenario.target_delay_s
    late = np.flatnonzero(packets["arrival_s"] - packets["born_s"] > target_s)
    return waits(simulator, packets, late) if len(late) else None


def in_words(simulator: Simulator, in_time_share: float, late: Waits | None) -> str:
    sentence = (
        f"Late: {1 - in_time_share:.0%} of the packets that had their full time did not arrive "
        f"within {duration(simulator.scenario.target_delay_s)}"
    )
    if not late:
        return sentence
    parts = [f"{duration(one)} {name}" for one, name in zip(late, _PARTS, strict=True)]
    *others, last = parts if simulator.scenario.has_stations else parts[:2]
    return (
        f"{sentence}. Those that came late took {duration(sum(late))} on average: "
        f"{', '.join(others)} and {last}"
    )


def of_the_store(simulator: Simulator, notable_bits: float) -> Iterator[str]:
    """Of the data that a satellite has received, and no station."""
    state, packets = simulator.state, arrivals.packet_table(simulator)
    generated, is_out = state.totals.level_generated_bits.sum(), np.isnan(packets["arrival_s"])
    has_expired = state.run.now_s - packets["born_s"] > state.traffic.deadline_s
    if (bits := packets["bits"][is_out & has_expired].sum()) >= notable_bits:
        yield f"No station in time: {bits / generated:.0%} of the data passed its deadline on board"
    if (bits := packets["bits"][is_out & ~has_expired].sum()) >= notable_bits:
        yield f"On board: {bits / generated:.0%} of the data is still waiting for a station"
