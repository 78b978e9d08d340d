"""What an evaluation keeps of each run's sites. A worker can import this without pandas."""

from typing import Any, NamedTuple

import numpy as np

from leo_nbiot_env import Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.world.building import World, largest_sizes

Curve = tuple[Array, Array]


class SiteRun(NamedTuple):
    agent: str
    seed: int
    sites: dict[str, Array]  # the site table, without the names
    arrived_within: Curve | None  # delays, and the share of the packets that arrived within each
    classes: dict[str, Array] = {}  # noqa: RUF012 (never changed)
    stations: dict[str, Array] = {}  # noqa: RUF012


def keep_sites(core: PhaseEnv) -> tuple[Any, ...]:
    """The fields of a `SiteRun` from `sites` on."""
    columns = core.site_table(named=False).items()
    table = {key: one.astype(np.float32) if one.dtype.kind == "f" else one for key, one in columns}
    stations = core.station_table() if core.scenario.has_stations else {}
    return table, core.delay_curve(), core.class_table(), stations


def site_names(scenario: Scenario, world: World) -> Array:
    """`world` is the scenario's when the runs began. Draws get as many names as the largest."""
    from leo_nbiot_env.world.geometry import sites  # which imports the file readers

    assert world.mission
    rows, is_drawn = world.mission.site_rows, scenario.draw and not scenario.fleet.file
    rows = np.arange(largest_sizes(scenario)[1]) if is_drawn else rows
    return sites.names(scenario, rows, world.mission.fleet_file)
