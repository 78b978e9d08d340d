"""Read ground stations. Their file is a fleet's, of which only places, masks and names count."""

from fnmatch import fnmatchcase
from typing import ClassVar, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.readers.fleet import FleetAccount, read_with_account
from leo_nbiot_env.scenario.readers.header import NO_COLUMN
from leo_nbiot_env.scenario.sections import MAX_STATIONS, Fleet, Ground

_OF_DEVICES = ("count_column", "period_column", "size_column", "loss_column")


class Stations(NamedTuple):
    names: tuple[str, ...]
    latitude_deg: Array
    longitude_deg: Array
    min_elevation_deg: Array
    account: FleetAccount


class _StationFile(Fleet):
    section: ClassVar[str] = "ground"
    row_noun: ClassVar[str] = "station"


def _chosen(ground: Ground, names: Array) -> Array:
    chosen = np.full(len(names), not ground.stations)
    for pattern in ground.stations:
        wanted = pattern.casefold()
        found = [name == wanted or fnmatchcase(name, wanted) for name in map(str.casefold, names)]
        if not any(found):
            raise InputError(f"{ground.file}: {unknown('station', pattern, names[:MAX_STATIONS])}")
        chosen |= found
    if chosen.sum() > MAX_STATIONS:
        raise InputError(
            f"{ground.file}: holds {chosen.sum():,} stations, over the limit of {MAX_STATIONS:,}"
        )
    return chosen


def read_stations(ground: Ground) -> Stations:
    """The account's warnings are for the caller to raise."""
    settings = ground.model_dump(exclude={"min_elevation_deg", "stations"})
    file = _StationFile.model_validate(settings | dict.fromkeys(_OF_DEVICES, NO_COLUMN))
    sites, account = read_with_account(file, named=True)
    assert account.names is not None
    chosen = _chosen(ground, account.names)
    own_deg = account.surroundings.min_elevation_deg if account.surroundings else np.nan
    mask_deg = np.where(np.isnan(own_deg), ground.min_elevation_deg, own_deg) * np.ones(len(chosen))
    name = account.name_column
    return Stations(
        tuple(account.names[chosen]),
        sites.latitude_deg[chosen],
        sites.longitude_deg[chosen],
        mask_deg[chosen],
        account._replace(
            used=account.used | ({"name": repr(name)} if name else {}),
            ignored=[column for column in account.ignored if column != name],
        ),
    )
