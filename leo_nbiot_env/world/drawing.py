"""Draw a seed's mission from a scenario's `[draw]`. The result is an ordinary scenario."""

import math
import zlib
from typing import Any, TypeAlias

import numpy as np

from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.scenario import Draw, Orbits, Scenario
from leo_nbiot_env.scenario.draw import DECIDES
from leo_nbiot_env.wording import duration
from leo_nbiot_env.world import earth

_KM_PER_DEG = 111.2
_POLAR_DEG = 80  # from here on, planes are spread over half a circle
_CROWDED_SHARE, _SPREAD_KM = (0.3, 0.9), (40, 300)  # of all the regions, and of each
_PERIOD_FACTORS, _LARGEST_PACKET = (0.5, 1, 2), 4
_BY_LOGARITHM = {"span_km", "devices", "period_s", "packet_bytes", "target_delay_s"}
_BY_LOGARITHM |= {"burst_interval_s", "burst_radius_km"}
Seed: TypeAlias = tuple[int, ...]  # the episode's, and from the second attempt on its number


def _generator(seed: Seed, name: str) -> np.random.Generator:
    """Each thing has its own, so that fixing one leaves the others as they were drawn."""
    return np.random.default_rng([seed[0], zlib.crc32(name.encode()), *seed[1:]])


def _value(draw: Draw, name: str, seed: Seed) -> Any:
    (low, high), rng = getattr(draw, name), _generator(seed, name)
    if name in _BY_LOGARITHM:
        value = math.exp(rng.uniform(math.log(low), math.log(high)))
    elif isinstance(low, int):
        return int(rng.integers(low, high + 1))
    else:
        value = rng.uniform(low, high)
    return round(value) if isinstance(low, int) else min(max(float(f"{value:.3g}"), low), high)


def _walker(values: dict[str, Any], seed: Seed) -> dict[str, Any]:
    walker = {name: values[name] for name in values.keys() & {"altitude_km", "inclination_deg"}}
    if "inclination_deg" in walker:
        walker["pattern"] = "star" if walker["inclination_deg"] > _POLAR_DEG else "delta"
    if planes := values.get("planes"):
        walker |= {"planes": planes, "satellites": planes * values["satellites_per_plane"]}
        walker["phasing"] = int(_generator(seed, "phasing").integers(planes))
    return {f"orbits.walker.{name}": value for name, value in walker.items()}


def _under_a_track(orbits: Orbits, latitude_deg: float, rng: np.random.Generator) -> list[float]:
    """Return a place near this latitude that a satellite passes over in the first hour."""
    from leo_nbiot_env.world.geometry import satellites  # which imports the file readers

    with collected_notes():  # the mission's own world gives these warnings
        chosen, start = satellites.choose(orbits)
    seconds = np.linspace(0, 3600 * min(orbits.hours, 1), 60, endpoint=False)
    some = rng.choice(len(chosen), min(len(chosen), 4), replace=False)
    track_km = np.concatenate([satellites.track(chosen[one], start, seconds)[0] for one in some])
    places = np.array(earth.degrees(track_km.T))
    return list(places[:, np.abs(places[0] - latitude_deg).argmin()].tolist())


def _map(orbits: Orbits, values: dict[str, Any], seed: Seed) -> dict[str, Any]:
    """Return a square around a place that is sure to have a pass, with crowded regions in it."""
    rng, count = _generator(seed, "map"), values["regions"]
    latitude, longitude = _under_a_track(orbits, values["latitude_deg"], rng)
    half_deg = values["span_km"] / _KM_PER_DEG / 2
    south, north = max(latitude - half_deg, -90), min(latitude + half_deg, 90)
    half_deg = min(half_deg / math.cos(math.radians(latitude)), 90)
    west = (longitude - half_deg + 180) % 360 - 180
    shares = rng.uniform(*_CROWDED_SHARE) * rng.dirichlet(np.full(count, 2.0)) if count else ()
    regions = [
        {
            "latitude_deg": round(rng.uniform(south, north), 2),
            "longitude_deg": round(west + rng.uniform(0, 2 * half_deg), 2),
            "spread_km": round(math.exp(rng.uniform(*np.log(_SPREAD_KM)))),
            "share": max(round(float(share), 3), 0.001),
        }
        for share in shares
    ]
    return {
        "fleet.latitude_deg": (round(south, 2), round(north, 2)),
        "fleet.longitude_deg": (round(west, 2), round(west + 2 * half_deg, 2)),
        "fleet.regions": regions,
    }


def _others(values: dict[str, Any]) -> dict[str, Any]:
    changes = {DECIDES[name][-1]: values[name] for name in values if _is_plain(name)}
    if period_s := values.get("period_s"):
        changes["traffic.periods_s"] = [factor * period_s for factor in _PERIOD_FACTORS]
        changes["traffic.period_shares"] = (0.25, 0.5, 0.25)
    if size := values.get("packet_bytes"):
        changes |= {"traffic.min_bytes": size, "traffic.max_bytes": _LARGEST_PACKET * size}
    return changes


def _is_plain(name: str) -> bool:
    """Whether a drawn value is simply that of one key."""
    return name == "devices" or len(DECIDES[name]) == 1


def drawn(scenario: Scenario, number: int, attempt: int = 0) -> Scenario:
    """Return a seed's mission, named after both.

    `building.mission_of` gives the first that can work.
    """
    draw, seed = scenario.draw, (number, attempt) if attempt else (number,)
    assert draw
    values = {name: _value(draw, name, seed) for name in draw.changed(*DECIDES)}
    named = {"name": name_of(scenario, number), "draw": None}
    mission = scenario.with_changes(named | _walker(values, seed) | _others(values))
    assert mission.orbits
    return mission.with_changes(_map(mission.orbits, values, seed)) if draw.span_km else mission


def name_of(scenario: Scenario, seed: int) -> str:
    return f"{scenario.name[:150]}-{seed}"


def drawn_in_words(mission: Scenario) -> str:
    """Return what a drawn mission has, of all that can be drawn."""
    assert mission.orbits
    walker, fleet, traffic, parts = mission.orbits.walker, mission.fleet, mission.traffic, []
    if walker:
        parts.append(
            f"{walker.satellites} satellites in {walker.planes} planes, at "
            f"{walker.altitude_km:g} km and {walker.inclination_deg:g}°"
        )
    if not fleet.file:
        parts.append(
            f"{fleet.devices:,} devices from latitude {fleet.latitude_deg[0]:.0f}° to "
            f"{fleet.latitude_deg[1]:.0f}°, with {len(fleet.regions)} crowded region(s)"
        )
    if traffic.has_rates:
        parts.append(
            f"{traffic.min_bytes} bytes or more, registered for every "
            f"{duration(min(traffic.periods_s))} to {duration(max(traffic.periods_s))}"
        )
    parts.append(f"a target delay of {duration(mission.target_delay_s)}")
    if mission.access:
        errors_db = mission.access.measurement_bias_db, mission.access.measurement_noise_db
        parts.append("errors of {:g} and {:g} dB".format(*errors_db))
    parts.append(f"losses that spread by {mission.link.site_loss_std_db:g} dB")
    if mission.downlink:
        parts.append(
            f"{mission.radio.carriers} carrier(s) of {mission.downlink_dbw_per_mhz:.1f} dBW/MHz"
        )
    if bursts := traffic.bursts:
        parts.append(
            f"bursts of {bursts.share:.0%} within {bursts.radius_km:g} km, about every "
            f"{duration(bursts.mean_interval_s)}"
        )
    return "; ".join(parts)
