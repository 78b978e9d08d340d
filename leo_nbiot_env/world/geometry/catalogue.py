"""From a file's element sets to satellites: which are wanted, and which sets are of one."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.readers.elements import Satellite, catalogue_number
from leo_nbiot_env.scenario.sections import MAX_SATELLITES
from leo_nbiot_env.wording import some_of

_PLACEHOLDERS = {0, 1, 11111, 12345, 88888, 99999, 999999, 999999999}
_UNCATALOGUED = range(70_000, 100_000)  # for analysts and for objects that are yet to fly
_DRIFT_KM = 200  # between two fits of one orbit a day apart, generously
_PHASE_LOST_DAYS = 3
_JUNK = re.compile(r"\b(DEB|DEBRIS|R/B|ROCKET BODY|AKM|PKM)\b")


def matches(satellite: Satellite, wanted: str) -> bool:
    name, wanted = satellite.name.casefold(), wanted.casefold()
    by_number = satellite.number == catalogue_number(wanted) and wanted.strip("0")
    return bool(by_number and satellite.number) or name == wanted or fnmatchcase(name, wanted)


def _days_apart(first: Satellite, second: Satellite) -> float:
    return abs(first.epoch - second.epoch) / timedelta(days=1)


def _one_orbit(first: Satellite, second: Satellite) -> bool:
    """Tell whether two element sets could be fits of the same satellite's orbit."""
    when, days = (second.model.jdsatepoch, second.model.jdsatepochF), _days_apart(first, second)
    (_, *ours), (_, *theirs) = first.model.sgp4(*when), second.model.sgp4(*when)
    if days < _PHASE_LOST_DAYS:
        return math.dist(ours[0], theirs[0]) <= 0.1 + _DRIFT_KM * math.sqrt(days)
    normals = [np.cross(*state) for state in (ours, theirs)]
    cosine = normals[0] @ normals[1] / np.linalg.norm(normals[0]) / np.linalg.norm(normals[1])
    return bool(cosine > math.cos(math.radians(2)))


def _is_shared(sets: Sequence[Satellite]) -> bool:
    """Tell whether one number stands for several satellites."""
    number = sets[0].number
    if number in _PLACEHOLDERS:
        return True
    for first, second in pairwise(sorted(sets, key=lambda one: one.epoch)):
        days = _days_apart(first, second)
        suspect = days < 1e-3 or (
            number in _UNCATALOGUED and (days < 1 or first.name != second.name)
        )
        when = (second.model.jdsatepoch, second.model.jdsatepochF)
        apart_km = math.dist(first.model.sgp4(*when)[1], second.model.sgp4(*when)[1])
        if suspect and apart_km > _DRIFT_KM * (1 + days):
            return True
    return False


def _told_apart(sets: Sequence[Satellite]) -> list[list[Satellite]]:
    found: list[list[Satellite]] = []
    by_name: dict[str, list[list[Satellite]]] = {}
    for one in sets:
        namesakes = by_name.setdefault(one.name if one.named else "", [])
        days = one.model.jdsatepoch + one.model.jdsatepochF
        for history in namesakes:
            last = history[-1].model
            same_time = last.jdsatepoch + last.jdsatepochF == days
            if (not same_time or abs(last.mo - one.model.mo) < 1e-3) and _one_orbit(
                history[-1], one
            ):
                history.append(one)
                break
        else:
            found.append([one])
            namesakes.append(found[-1])
        if len(found) > MAX_SATELLITES:
            break
    return found


def histories(
    sets: Sequence[Satellite], wanted: Sequence[str], source: str
) -> list[list[Satellite]]:
    """For each wanted satellite, return its element sets, in the order of the file."""
    for pattern in wanted:
        if not any(matches(one, pattern) for one in sets):
            raise InputError(
                f"{source}: {unknown('satellite', pattern, (one.name for one in sets))}"
            )
    by_number: dict[int, list[Satellite]] = {}
    for one in sets:
        if any(matches(one, pattern) for pattern in wanted or "*"):
            if one.fault:
                raise InputError(one.fault)
            by_number.setdefault(one.number, []).append(one)
    found = []
    for group in by_number.values():
        found += _told_apart(group) if len(group) > 1 and _is_shared(group) else [group]
    if len(found) > MAX_SATELLITES:
        raise InputError(f"{source}: choose at most {MAX_SATELLITES} of its satellites")
    places = {id(one): place for place, one in enumerate(sets)}
    return sorted(found, key=lambda history: places[id(history[0])])


def some_names(satellites: Iterable[Satellite], most: int = 12) -> str:
    return some_of([satellite.name for satellite in satellites], most)


def warn_of_junk(satellites: Sequence[Satellite], source: str) -> None:
    if junk := [one for one in satellites if _JUNK.search(f"{one.name} {one.kind}".upper())]:
        note(
            f"{source}: {len(junk)} of the satellites are debris or rocket bodies, and are given a "
            f"beam like the others: {some_names(junk, 5)}. To leave them out, choose others "
            "by name or number"
        )
