"""What the passes give each site, whatever the traffic: its best link, its passes and its gaps.

A pass is an unbroken run of phases in which any beam gives the site a link, without any luck.
"""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array, entry, inline
from leo_nbiot_env.compiled.programs import Program, run_program
from leo_nbiot_env.compiled.records import Float32, Int32, Record, Records
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.state import State, new_state
from leo_nbiot_env.world.geometry import globe
from leo_nbiot_env.world.link import adaptation

NO_SLOT = -2  # not even the one before the first


class Passes(Record):
    """One site's, in slots."""

    from_slot: Int32  # earlier phases do not count
    count: Int32
    first_slot: Int32
    last_slot: Int32
    gap_slots: Int32  # between its first pass and its last, in all
    longest_gap: Int32


class Sighting(Record):
    last_slot: Int32
    best_mcs: Int32  # -1 if no beam reaches it
    best_snr: Float32  # linear, with a link budget


class Coverage(NamedTuple):
    """By site."""

    sightings: Records[Sighting]
    passes: Records[Passes]


@entry
def _count_near(sites: State, visits: Array) -> None:
    for visit in visits:
        globe.aim_at(sites, visit, sites.ranges)
        visit.nearby = sites.run.nearby if visit.radius_km > 0 else 0


@inline
def _count_phase(passes: Passes, slot: int) -> None:
    if slot < passes.from_slot:
        return
    gap = slot - passes.last_slot - 1
    if passes.count == 0:
        passes.count, passes.first_slot = 1, slot
    elif gap > 0:
        passes.count += 1
        passes.gap_slots += gap
        passes.longest_gap = max(passes.longest_gap, gap)
    passes.last_slot = slot


@entry
def _pass_over(
    sites: State,
    link_stages: Array,
    visits: Array,
    device_ranges: Array,
    sightings: Array,
    passes: Array,
    measures_in_vain: bool,
) -> None:
    """What is within reach is decided by the best luck. Devices may also pay for other beams."""
    run, table = sites.run, sites.table
    best_shadow = max(1.0, sites.link.best_luck)
    least_snr = sites.link.least_snr / best_shadow
    for visit in visits:
        globe.aim_at(sites, visit, sites.ranges)
        run.candidates = globe.list_in_beam(sites, visit, table.device)
        globe.write_offsets(sites, visit)
        run_program(link_stages, sites)
        within_reach = measures_in_vain and run.candidates > 0
        for row in range(run.candidates):
            if table.mcs[row] >= 0 or (best_shadow > 1 and table.snr[row] >= least_snr):
                site, within_reach = np.uint32(table.device[row]), True
                seen = sightings[site]
                if table.mcs[row] >= 0:
                    _count_phase(passes[site], visit.slot)
                seen.last_slot, seen.best_snr = visit.slot, max(seen.best_snr, table.snr[row])
                seen.best_mcs = max(seen.best_mcs, table.mcs[row], 0)
        globe.aim_at(sites, visit, device_ranges)
        visit.nearby = run.nearby if within_reach else 0


class Survey:
    """One busy device at each site, for satellites to pass over. Sites are in order of map cell."""

    def __init__(
        self, scenario: Scenario, fixed: dict[str, Any], site_km: Array, site_ranges: Array
    ) -> None:
        self._count = count = site_km.shape[1]
        self._measures_in_vain = scenario.pays_to_measure
        self._sites = new_state(devices=count, rows=count, ranges=site_ranges, **fixed)
        self._sites.devices.position_km[:], self._sites.devices.buffer_bits[:] = site_km, 1
        self._link_stages = Program(adaptation.steady_mcs(scenario), self._sites).for_compiled_code

    def near(self, visits: Array) -> Array:
        """Those whose beam lies over a map cell with a site."""
        _count_near(self._sites, visits)
        return np.asarray(visits[visits["nearby"] > 0])

    def coverage(
        self, visits: Array, device_ranges: Array, from_slots: Array | int = 0
    ) -> Coverage:
        """Of visits in order of time. Their `nearby` becomes 0, or with a site within reach the
        number of devices near the beam."""
        found = Coverage(Sighting.zeros(self._count), Passes.zeros(self._count))
        found.sightings[:], found.passes["from_slot"][:] = (NO_SLOT, -1, 0), from_slots
        stages, in_vain = self._link_stages, self._measures_in_vain
        _pass_over(self._sites, stages, visits, device_ranges, *found, in_vain)  # type: ignore[arg-type]
        return found


def by_site(passes: Records[Passes], slot_s: float, duration_s: float) -> dict[str, Array]:
    """As the field reports coverage. A site with fewer than two passes has no gap, and gets NaN."""
    count, gap_s = passes["count"].astype(float), passes["gap_slots"] * slot_s
    in_passes_s = (passes["last_slot"] + 1 - passes["first_slot"]) * slot_s - gap_s
    return {
        "passes_per_day": count * 86_400 / duration_s,
        "pass_mean_s": in_passes_s / np.where(count > 0, count, np.nan),
        "gap_mean_s": gap_s / np.where(count > 1, count - 1, np.nan),
        "gap_max_s": np.where(count > 1, passes["longest_gap"] * slot_s, np.nan),
    }
