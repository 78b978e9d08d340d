"""What a scenario turned out to hold, for the console, the report and the results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.wording import some_of
from leo_nbiot_env.world.building import build_world, mission_of
from leo_nbiot_env.world.drawing import drawn_in_words
from leo_nbiot_env.world.geometry.reach import beam_in_words

if TYPE_CHECKING:
    from leo_nbiot_env.scenario.readers.fleet import FleetAccount
    from leo_nbiot_env.scenario.readers.stations import Stations
    from leo_nbiot_env.scenario.readers.trace import TraceAccount

_MOST_DRAWS = 5
_COLUMN_MEANINGS = ("count", "period", "size")


def _as_read(account: "FleetAccount | TraceAccount", prefix: str = "") -> dict[str, str]:
    used = "; ".join(f"{key}: {text}" for key, text in account.used.items())
    return {
        f"{prefix}columns_used": used,
        f"{prefix}columns_ignored": ", ".join(account.ignored),
        f"{prefix}rows_left_out": "; ".join(account.left_out),
    }


def facts(scenario: Scenario) -> dict[str, Any]:
    """Columns for a row of results. A fleet file and a trace add how they were read."""
    world = build_world(scenario)
    found: dict[str, Any] = {"satellites": 1, "devices": world.devices, "start": ""}
    if mission := world.mission:
        found |= {
            "satellites": len(mission.satellite_names),
            "start": mission.start.isoformat().replace("+00:00", "Z"),
            "satellite_names": mission.matched,
            "sites": mission.sites,
            **(_as_read(mission.fleet) if mission.fleet else {}),
            **({"stations": len(mission.stations.names)} if mission.stations else {}),
        }
    if world.trace and world.trace_account:
        found |= {"packets": len(world.trace[0]), **_as_read(world.trace_account, "trace_")}
    return found


def _draws_in_words(scenario: Scenario, seeds: Sequence[int]) -> list[str]:
    assert scenario.draw
    ranges = (f"{name} {ends[0]:g} to {ends[1]:g}" for name, ends in scenario.draw if ends)
    lines = [f"Each seed draws its own mission: {'; '.join(ranges) or 'from no ranges'}"]
    lines += [f"Seed {n}: {drawn_in_words(mission_of(scenario, n))}" for n in seeds[:_MOST_DRAWS]]
    if seeds[_MOST_DRAWS:]:
        lines.append("The column `drawn` of the results has the other seeds' missions")
    return [*lines, where_the_delay_ends(scenario)]


def in_words(scenario: Scenario, seeds: Sequence[int] = ()) -> list[str]:
    """`seeds` are those that are run, which matter where each draws its own mission."""
    if scenario.draw:
        return _draws_in_words(scenario, seeds)
    world, lines = build_world(scenario), _geometry_in_words(scenario)
    if not world.trace or not world.trace_account:
        return lines
    found = facts(scenario)
    senders = np.count_nonzero(np.bincount(world.trace[0]))
    return [
        *lines,
        f"Packets: {found['packets']:,} from {scenario.traffic.file}, of {senders:,} device(s), "
        f"with {world.trace[2].sum(dtype=int):,} bytes, in {world.trace_account.rows:,} row(s)",
        f"Trace columns used: {found['trace_columns_used']}",
        f"Trace columns ignored: {some_of(world.trace_account.ignored) or 'none'}",
        f"Trace rows left out: {found['trace_rows_left_out'] or 'none'}",
    ]


def where_the_delay_ends(scenario: Scenario) -> str:
    if scenario.has_stations:
        return "Delays end at the ground, when a packet's satellite next sees a station"
    return "Delays end at the satellite: no ground stations are given, so no wait for one counts"


def _ground_in_words(scenario: Scenario, stations: "Stations | None") -> list[str]:
    if not stations or not scenario.ground:
        return [where_the_delay_ends(scenario)]
    read, lowest = _as_read(stations.account), stations.min_elevation_deg.min()
    highest = f" to {stations.min_elevation_deg.max():g}°" * bool(
        np.ptp(stations.min_elevation_deg)
    )
    return [
        f"Stations: {len(stations.names):,} from {scenario.ground.file} "
        f"({some_of(stations.names)}), above {lowest:g}°{highest}",
        f"Station columns used: {read['columns_used']}",
        f"Station columns ignored: {read['columns_ignored'] or 'none'}",
        f"Station rows left out: {read['rows_left_out'] or 'none'}",
        f"{where_the_delay_ends(scenario)}. Throughput and fairness stay those of the radio link",
    ]


def _geometry_in_words(scenario: Scenario) -> list[str]:
    found, world = facts(scenario), build_world(scenario)
    mission = world.mission
    if not mission or not scenario.orbits:
        passes = scenario.strip_passes
        strip = f"Strip: 1 satellite, {passes:,} pass(es), {found['devices']:,} devices"
        return [f"{strip}, {scenario.groups} Doppler group(s). Delays end at the satellite"]
    fleet, source = scenario.fleet, scenario.orbits.file or "a Walker pattern"
    scale = f", counts × {fleet.count_scale:g}" * (fleet.count_scale != 1 and bool(fleet.file))
    placed = (
        f"in {len(fleet.regions)} region(s), and any others " * bool(fleet.regions)
        + "spread evenly over latitudes {:g} to {:g}".format(*fleet.latitude_deg)
        + " and longitudes {:g} to {:g}".format(*fleet.longitude_deg)
        + f", at {mission.sites:,} sites" * (fleet.devices_per_site > 1)
    )
    if fleet.file:
        placed = f"at {mission.sites:,} site(s) from {fleet.file}{scale}"
    lines = [
        f"Satellites: {found['satellites']:,} from {source} ({mission.matched})",
        f"Start: {found['start']}, for {scenario.orbits.hours:g} h",
        f"Beam: {beam_in_words(mission.scenario, world.altitude_km)}",
        f"Devices: {found['devices']:,} {placed}",
    ]
    if mission.fleet:
        absent = [meaning for meaning in _COLUMN_MEANINGS if meaning not in mission.fleet.used]
        instead = ("1 device a row" if one == "count" else f"{one} by [traffic]" for one in absent)
        named = f" ({name!r} names the sites)" if (name := mission.fleet.name_column) else ""
        lines += [
            f"Columns used: {'; '.join([found['columns_used'], *instead])}",
            f"Columns ignored: {found['columns_ignored'] or 'none'}{named}",
            f"Rows left out: {found['rows_left_out'] or 'none'}",
        ]
    return lines + _ground_in_words(scenario, mission.stations)
