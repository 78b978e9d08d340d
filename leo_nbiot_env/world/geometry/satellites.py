"""Choose a scenario's satellites, and follow them over the turning Earth."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from sgp4.api import SGP4_ERRORS

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Orbits, Walker
from leo_nbiot_env.scenario.readers.elements import (
    SGP4_ORIGIN,
    SGP4_ORIGIN_JULIAN_DAY,
    Satellite,
    from_elements,
)
from leo_nbiot_env.scenario.readers.orbits import list_orbits
from leo_nbiot_env.scenario.sections import EARTH_MU_KM3_PER_S2, EARTH_RADIUS_KM
from leo_nbiot_env.world.geometry import catalogue

LOW_ORBIT_KM = 2000
STALE_DAYS = 14
_LOWEST_KM = 100
_WALKER = "walker"
_WALKER_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
_EARTH_RAD_PER_S = 7.292115146706979e-5
_KEPT_TRACKS, _MOST_KEPT_POINTS = 512, 5000  # each takes at most a quarter of a megabyte
_ELEMENTS = (
    "jdsatepoch",
    "jdsatepochF",
    "no_kozai",
    "ecco",
    "inclo",
    "nodeo",
    "argpo",
    "mo",
    "bstar",
)


def _walker(pattern: Walker, epoch: datetime) -> list[Satellite]:
    axis_km = EARTH_RADIUS_KM + pattern.altitude_km
    turns_per_day = math.sqrt(EARTH_MU_KM3_PER_S2 / axis_km**3) * 86_400 / math.tau
    satellites = []
    for number in range(pattern.satellites):
        plane, place = divmod(number, pattern.satellites // pattern.planes)
        node = plane / pattern.planes * (360 if pattern.pattern == "delta" else 180)
        anomaly = 360 * (place * pattern.planes + plane * pattern.phasing) / pattern.satellites
        angles = [0, pattern.inclination_deg, anomaly % 360, node]
        model = from_elements(epoch, turns_per_day, 0.0, 0.0, angles)
        satellites.append(Satellite(f"WALKER {plane + 1}-{place + 1}", number + 1, model, _WALKER))
    return satellites


@dataclass(frozen=True)
class _Request:
    """Equal to any other that has the same answer."""

    elements: tuple[float, ...]
    start: datetime
    seconds: bytes
    satellite: Satellite = field(compare=False)


@lru_cache(maxsize=_KEPT_TRACKS)
def _remembered(request: _Request) -> tuple[Array, Array]:
    found = _propagate(request.satellite, request.start, np.frombuffer(request.seconds))
    for array in found:
        array.flags.writeable = False
    return found


def track(satellite: Satellite, start: datetime, seconds: Array) -> tuple[Array, Array]:
    """Earth-fixed positions in km and velocities in km/s, each (times, 3).

    UTC stands in for UT1 and polar motion is ignored, which costs up to 0.5 km. Short tracks are
    kept, since a study simulates one constellation with many settings.
    """
    if len(seconds) > _MOST_KEPT_POINTS:
        return _propagate(satellite, start, seconds)
    elements = tuple(getattr(satellite.model, name) for name in _ELEMENTS)
    return _remembered(_Request(elements, start, seconds.astype(float).tobytes(), satellite))


def _propagate(satellite: Satellite, start: datetime, seconds: Array) -> tuple[Array, Array]:
    since = start - SGP4_ORIGIN
    day = np.full(len(seconds), SGP4_ORIGIN_JULIAN_DAY + since.days)
    fraction = (since.seconds + since.microseconds / 1e6 + seconds) / 86_400
    errors, position, velocity = satellite.model.sgp4_array(day, fraction)
    failed = (errors > 0) | ~(np.linalg.norm(position, axis=1) > EARTH_RADIUS_KM + _LOWEST_KM)
    if failed.any():
        first = int(np.argmax(failed))
        when = start + timedelta(seconds=float(seconds[first]))
        cause = SGP4_ERRORS.get(int(errors[first]), f"it is below {_LOWEST_KM} km")
        raise InputError(
            f"{satellite.source}: {satellite.name} has decayed by {when:%F %R} UTC ({cause})"
        )
    centuries = (day - 2451545.0 + fraction) / 36_525
    sidereal_s = 67310.54841 + centuries * (3164400184.812866 + centuries * 0.093104)  # IAU 1982
    turn = np.exp(-1j * (sidereal_s % 86_400) * math.tau / 86_400)
    place = (position[:, 0] + 1j * position[:, 1]) * turn
    motion = (velocity[:, 0] + 1j * velocity[:, 1]) * turn - 1j * _EARTH_RAD_PER_S * place
    return (
        np.stack([place.real, place.imag, position[:, 2]], axis=1),
        np.stack([motion.real, motion.imag, velocity[:, 2]], axis=1),
    )


def _problem(satellite: Satellite, start: datetime, hours: float) -> str:
    """Why a satellite cannot be used in this mission, or empty."""
    if satellite.source == _WALKER:  # which is low, and has no drag
        return ""
    apogee_km = satellite.model.alta * satellite.model.radiusearthkm
    if apogee_km > LOW_ORBIT_KM:
        return (
            f"{satellite.source}: {satellite.name} is not in a low orbit: its apogee is "
            f"{apogee_km:,.0f} km, and the limit is {LOW_ORBIT_KM:,} km"
        )
    # SGP4 can return to plausible values long after a decay, so look from the epoch on.
    since_epoch_s = np.linspace((satellite.epoch - start).total_seconds(), 0, 500)
    try:
        track(satellite, start, np.concatenate([since_epoch_s, np.linspace(0, hours * 3600, 500)]))
    except InputError as error:
        return str(error)
    return ""


def _default_start(newest: list[Satellite], hours: float) -> datetime:
    """Return the newest epoch of a usable satellite."""
    by_age = sorted(newest, key=lambda satellite: satellite.epoch, reverse=True)
    return next((one for one in by_age if not _problem(one, one.epoch, hours)), by_age[0]).epoch


def choose(orbits: Orbits) -> tuple[list[Satellite], datetime]:
    """Return the satellites and the start.

    Unusable ones are left out with a warning, if any remain.
    """
    if orbits.walker:
        listed = _walker(orbits.walker, orbits.start or _WALKER_EPOCH)
    else:
        assert orbits.file
        listed = list_orbits(orbits.file)
    source = str(orbits.file or _WALKER)
    histories = catalogue.histories(listed, orbits.satellites, source)
    newest = [max(history, key=lambda one: one.epoch) for history in histories]
    start = orbits.start or _default_start(newest, orbits.hours)
    wanted = [min(history, key=lambda one: abs(one.epoch - start)) for history in histories]
    found = [_problem(satellite, start, orbits.hours) for satellite in wanted]
    usable = [satellite for satellite, problem in zip(wanted, found, strict=True) if not problem]
    problems = list(filter(None, found))
    if not usable:
        raise InputError(problems[0])
    if problems:
        note(f"{len(problems)} satellite(s) left out. {'; '.join(problems[:3])}")
    catalogue.warn_of_junk(usable, source)
    stalest = max(usable, key=lambda satellite: abs(start - satellite.epoch))
    if (days := abs(start - stalest.epoch) / timedelta(days=1)) > STALE_DAYS:
        note(
            f"{stalest.source}: the start is {days:.0f} days from the epoch of {stalest.name} "
            f"({stalest.epoch:%Y-%m-%d}), so its passes may be minutes off"
        )
    return usable, start
