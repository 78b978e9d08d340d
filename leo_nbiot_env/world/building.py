"""Turn a scenario into the numbers and tables that the compiled stages read."""

import math
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError, NoContactError
from leo_nbiot_env.notes import collected_notes, note
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.unused import cautions
from leo_nbiot_env.state import GAIN_POINTS, Settings
from leo_nbiot_env.state.geometry import OrbitSettings, StripSettings
from leo_nbiot_env.state.radio import LinkSettings, RadioState
from leo_nbiot_env.state.records import TrafficSettings
from leo_nbiot_env.world import drawing
from leo_nbiot_env.world.geometry import strip
from leo_nbiot_env.world.link import budget, formats
from leo_nbiot_env.world.traffic import buffers, packets

if TYPE_CHECKING:
    from leo_nbiot_env.scenario.readers.trace import TraceAccount
    from leo_nbiot_env.world.geometry.timetable import Mission

_MEAN_RADIUS_KM = 6371.0
_MOST_DRAWS = 50
_DECODING_MS, _SCHEDULING_MS = 3, 8  # before a grant can follow a block, and a block its grant


class Fixed(NamedTuple):
    """This is the fields of the `State` that no stage changes, under the same names."""

    settings: Settings
    strip: StripSettings
    orbits: OrbitSettings
    traffic: TrafficSettings
    link: LinkSettings
    radio: RadioState


class World(NamedTuple):
    """This is what all seeds of a scenario share."""

    fixed: Fixed
    packet_bytes: Array
    devices: int
    max_candidates: int
    mission: "Mission | None"
    trace: tuple[Array, Array, Array] | None = None
    warnings: tuple[str, ...] = ()
    trace_account: "TraceAccount | None" = None

    @property
    def settings(self) -> Settings:
        return self.fixed.settings

    @property
    def altitude_km(self) -> float:
        """On orbits, this is the median over the whole run."""
        if not self.mission:
            return self.fixed.strip.altitude_km
        return float(np.median(np.linalg.norm(self.mission.orbit_km, axis=1))) - _MEAN_RADIUS_KM

    @property
    def satellites(self) -> int:
        return len(self.mission.satellite_names) if self.mission else 1


def _strip(scenario: Scenario) -> StripSettings:
    settings = StripSettings.new()
    if scenario.strip:
        settings.phases_per_pass = scenario.phases_per_pass
        settings.revisit_s = scenario.strip.period_s
        settings.radius_km = scenario.strip.beam_diameter_km / 2
        settings.altitude_km = scenario.strip.altitude_km
        settings.step_km = scenario.strip.ground_speed_km_per_s * scenario.radio.slot_s
        settings.groups_per_km = 1 / scenario.group_width_km
    return settings


def _orbits(scenario: Scenario) -> OrbitSettings:
    settings, edge_deg = OrbitSettings.new(), scenario.link.antenna.beamwidth_deg / 2
    if scenario.orbits:
        settings.groups_per_km_per_s = scenario.groups_per_km_per_s
        settings.cos2_beam_edge = math.cos(math.radians(edge_deg)) ** 2
        settings.sin2_min_elevation = math.sin(math.radians(scenario.orbits.min_elevation_deg)) ** 2
    return settings


def _link(scenario: Scenario, on_strip: StripSettings, orbits: OrbitSettings) -> LinkSettings:
    settings = LinkSettings.new()
    settings.equal_area_rings = scenario.link_model == "equal-area-rings"
    settings.whole_pass_time = scenario.radio.coverage_time == "whole-pass"
    settings.required_snr = 10 ** (np.array(scenario.link.required_snr_db) / 10)
    if scenario.link_model != "budget":
        return settings
    widest_sin2 = 1 - orbits.cos2_beam_edge
    if scenario.strip:
        widest_sin2 = 1 / (1 + (on_strip.altitude_km / on_strip.radius_km) ** 2)
    sin2 = np.minimum(np.arange(GAIN_POINTS + 2) / GAIN_POINTS * widest_sin2, 1)
    settings.gain_points_per_sin2 = GAIN_POINTS / widest_sin2
    settings.snr_at_1km = 10 ** np.minimum(budget.snr_db(scenario, 1.0, np.sqrt(sin2)) / 10, 30)
    settings.least_snr = 10 ** (scenario.least_snr_db / 10)
    settings.error_exponent = scenario.link.block_errors * 10 / scenario.link.error_slope_db
    settings.shadow_gain = 10 ** (budget.shadowing_db(scenario.link.shadowing_std_db) / 10)
    settings.best_luck = 10 ** (budget.best_luck_db(scenario) / 10)
    return settings


def _traffic(scenario: Scenario, packet_bytes: Array) -> TrafficSettings:
    settings, limit = TrafficSettings.new(), scenario.traffic.buffer_limit_bytes
    settings.header_bits = 8 * scenario.traffic.header_bytes
    settings.buffer_limit_bits = 8 * limit if limit else np.iinfo(np.int64).max
    settings.deadline_s = scenario.traffic.deadline_s or math.inf
    settings.mean_packet_bits = 8 * packet_bytes.mean() + settings.header_bits
    return settings


def _settings(scenario: Scenario) -> Settings:
    settings, radio = Settings.new(), scenario.radio
    settings.head_start_s, settings.end_s = scenario.head_start_s, scenario.end_s
    settings.slot_s, settings.phase_subframes = radio.slot_s, radio.phase_subframes
    settings.subcarriers, settings.groups = radio.beam_subcarriers, scenario.groups
    settings.stretch, settings.most_grants = radio.stretch, radio.grants_per_phase or 1 << 30
    settings.harq_processes = radio.harq_processes or 0
    settings.turnaround_subframes = math.ceil(radio.round_trip_ms) + _DECODING_MS + _SCHEDULING_MS
    settings.orbital = scenario.orbits is not None
    if scenario.strip:  # on orbits, the steps are known once the tracks are
        settings.steps = scenario.strip_passes * scenario.phases_per_pass
    return settings


def _fixed(scenario: Scenario, packet_bytes: Array) -> Fixed:
    on_strip, orbits = _strip(scenario), _orbits(scenario)
    class_snr, menu = formats.menu(scenario)
    return Fixed(
        _settings(scenario),
        on_strip,
        orbits,
        _traffic(scenario, packet_bytes),
        _link(scenario, on_strip, orbits),
        RadioState(class_snr=class_snr, formats=menu),
    )


def _on_the_strip(scenario: Scenario, packet_bytes: Array) -> World:
    """Seeds move the devices. Two layouts' fullest phases do not differ by 10 deviations."""
    assert scenario.strip
    fixed, devices = _fixed(scenario, packet_bytes), scenario.fleet.devices
    along_km, _ = strip.scatter(scenario.strip, devices, np.random.default_rng(0))
    fullest = int(np.diff(strip.windows(fixed.strip, along_km)).max())
    rows = min(devices, fullest + 15 * math.isqrt(fullest) + 32)
    return World(fixed, packet_bytes, devices, rows, None)


def _on_orbits(scenario: Scenario, packet_bytes: Array) -> World:
    from leo_nbiot_env.world.geometry import sites, timetable  # which import the file readers

    placed = sites.place(scenario)
    fixed = _fixed(placed.scenario, packet_bytes)
    mission = timetable.plan(placed, fixed._asdict())
    settings, visits = fixed.settings, mission.visits
    settings.steps = len(visits)
    if scenario.passes:
        settings.end_s = scenario.head_start_s + (visits["slot"][-1] + 1) * scenario.radio.slot_s
    return World(fixed, packet_bytes, len(mission.level), int(visits["nearby"].max()), mission)


def _build(scenario: Scenario) -> World:
    for message in cautions(scenario):
        note(message)
    build = _on_the_strip if scenario.strip else _on_orbits
    return build(scenario, buffers.packet_size_quantiles(scenario.traffic))


def _with_trace(scenario: Scenario, world: World) -> World:
    from leo_nbiot_env.scenario.readers.ids import Roster
    from leo_nbiot_env.scenario.readers.trace import Span, read_packets

    mission = world.mission
    roster = mission.fleet.roster if mission and mission.fleet else None
    origin = mission.start - timedelta(seconds=scenario.head_start_s) if mission else None
    (device, time_s, size), account = read_packets(
        scenario.traffic,
        roster or Roster.numbered(world.devices),
        Span(origin, world.settings.end_s),
    )
    packets.check_count(len(device))
    for message in account.warnings:
        note(message)
    if mission:  # which numbers its devices by map cell
        device = np.argsort(mission.listed_as).astype(np.int32)[device]
    return world._replace(trace=(device, time_s, size), trace_account=account)


@lru_cache(maxsize=8)
def _remembered(scenario: Scenario, file_stamps: tuple[object, ...]) -> World:
    with collected_notes() as ours:
        world = _build(scenario)
        if scenario.traffic.file:
            world = _with_trace(scenario, world)
    return world._replace(warnings=tuple(ours))


def _stamp(path: Path) -> object:
    if not path.is_file():
        return None
    return path.resolve(), path.stat().st_mtime_ns, path.stat().st_size


def _stamps(scenario: Scenario) -> tuple[object, ...]:
    return tuple(map(_stamp, scenario.files.values()))


@lru_cache(maxsize=8)
def _working_draw(scenario: Scenario, seed: int, file_stamps: tuple[object, ...]) -> Scenario:
    errors: list[InputError] = []
    for attempt in range(_MOST_DRAWS):
        try:
            _remembered(mission := drawing.drawn(scenario, seed, attempt), file_stamps)
        except InputError as error:
            if errors and str(error) == str(errors[0]) and not isinstance(error, NoContactError):
                raise  # it does not depend on the draw
            errors.append(error)
        else:
            return mission
    if seed == 0:
        raise InputError(f"none of {_MOST_DRAWS} draws gives a mission that works: {errors[0]}")
    named = {"name": drawing.name_of(scenario, seed)}
    return _working_draw(scenario, 0, file_stamps).with_changes(named)


def mission_of(scenario: Scenario, seed: int) -> Scenario:
    """Return the mission of a seed. Without `[draw]`, that is the scenario.

    A draw that cannot work is drawn again. A seed that has no luck in many draws takes seed 0's.
    """
    return _working_draw(scenario, seed, _stamps(scenario)) if scenario.draw else scenario


def build_world(scenario: Scenario) -> World:
    """Prepare a scenario. The last few are kept, for as long as their files stay the same.

    For one that draws its missions, this is the world of seed 0: a sample, and no result.
    """
    return _remembered(mission_of(scenario, 0), _stamps(scenario))


def largest_sizes(scenario: Scenario) -> tuple[int, int]:
    """Return the most candidates in a phase, and the most devices, on any seed."""
    if scenario.draw:
        devices = (scenario.draw.devices or (0, build_world(scenario).devices))[1]
        return devices, devices
    world = build_world(scenario)
    return world.max_candidates, world.devices


def warn_of(world: World) -> None:
    """Say what was doubtful in a scenario's settings and files."""
    for message in world.warnings:
        note(message)
