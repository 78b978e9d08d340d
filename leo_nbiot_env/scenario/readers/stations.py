"""Read ground stations. Their file is a fleet's, of which only places, masks and names count."""

from fnmatch import fnmatchcase
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.readers.fleet import FleetAccount, read_with_account
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.sections import MAX_STATIONS, Fleet, Ground

_OF_DEVICES = ("count_column", "period_column", "size_column", "loss_column", "class_column")


class Stations(NamedTuple):
    names: tuple[str, ...]
    latitude_deg: Array
    longitude_deg: Array
    min_elevation_deg: Array
    account: FleetAccount


class _StationFile(Fleet):
    section: ClassVar[str] = "ground"
    row_noun: ClassVar[str] = "station"


def _chosen(patterns: tuple[str, ...], limited: bool, names: Array, placed: Array) -> Array:
    chosen = np.full(len(names), not patterns)
    for pattern in patterns:
        wanted = pattern.casefold()
        found = [name == wanted or fnmatchcase(name, wanted) for name in map(str.casefold, names)]
        if not any(found):
            raise InputError(unknown("station", pattern, names[placed][:MAX_STATIONS]))
        if not placed[found].any():
            raise InputError(f"the station {pattern!r} has no position: give it one")
        chosen |= found
    if limited and (count := np.sum(chosen & placed)) > MAX_STATIONS:
        raise InputError(
            f"holds {count:,} stations, over the limit of {MAX_STATIONS:,}. Choose some by name "
            "with ground.stations"
        )
    return chosen


def read_stations(ground: Ground, limited: bool = True) -> Stations:
    """The account's warnings are for the caller to raise. A run needs them `limited`."""
    settings = ground.model_dump(exclude={"min_elevation_deg", "stations"})
    file = _StationFile.model_validate(settings | dict.fromkeys(_OF_DEVICES, NO_COLUMN))
    sites, account = read_with_account(
        file, named=True, choose=partial(_chosen, ground.stations, limited)
    )
    assert account.names is not None
    own_deg = account.surroundings.min_elevation_deg if account.surroundings else np.nan
    mask_deg = np.where(np.isnan(own_deg), ground.min_elevation_deg, own_deg)
    name = account.name_column
    return Stations(
        tuple(account.names),
        sites.latitude_deg,
        sites.longitude_deg,
        mask_deg * np.ones(len(account.names)),
        account._replace(
            used=account.used | ({"name": repr(name)} if name else {}),
            ignored=[column for column in account.ignored if column != name],
        ),
    )
