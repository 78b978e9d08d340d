"""No setting is ignored in silence: each changes a result, or a warning or a refusal names it."""

import functools
import json
from typing import Literal, get_args, get_origin

import pytest
from pydantic import BaseModel

from helpers import CASES, ROOT, changed
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.envs import WeightsEnv, weights_action
from leo_nbiot_env.notes import collected_notes

EXAMPLES = ROOT / "docs/examples"
ORBITS = {"orbits__hours": 0.25, "traffic__head_start_s": 7200, "service__target_delay_s": 3600}
BURSTS = {"mean_interval_s": 300, "radius_km": 300, "share": 0.5}
WHOLE_RADIO = {"traffic__bursts": BURSTS, "energy__hot_for_s": 100, "fleet__devices": 6000}
STRIP = {"length_km": 400, "beam_diameter_km": 1400, "altitude_km": 600}
BASES = {
    "the paper's radio on the strip": changed("hotspots", passes=2),
    "the paper's radio on orbits": changed("constellation", fleet__devices=40_000, **ORBITS),
    "the standard's radio on the strip": changed(
        "iot-ntn", strip=STRIP, passes=2, link__model="budget", **WHOLE_RADIO
    ).with_changes({"fleet.latitude_deg": (-90, 90), "fleet.longitude_deg": (-180, 180)}),
    "the standard's radio on orbits": changed("iot-ntn", **ORBITS, **WHOLE_RADIO),
    "rings with access": changed("small", passes=2, access={}),
    "a packet log": changed("small", passes=2, traffic__file=CASES / "gap-trace.csv"),
    "files of sites and stations": changed(EXAMPLES / "plan.toml", orbits__hours=2),
    "drawn missions": changed("missions-v2", orbits__hours=1),
}
# These are there only for the sections that the first four lack.
ONLY = {
    "rings with access": "access",
    "a packet log": "traffic",
    "files of sites and stations": ("fleet", "ground"),
    "drawn missions": "draw",
}
HOTSPOT = {"along_km": 50, "spread_km": 10, "share": 0.5}
REGION = {"latitude_deg": 45, "longitude_deg": 5, "spread_km": 100, "share": 0.5}
# Where halving or doubling the present value will not do.
OTHER_VALUES = {
    "passes": [1],
    "strip.hotspots": [[HOTSPOT]],
    "strip.width_km": [90],
    "orbits.file": [EXAMPLES / "sky.tle"],
    "fleet.latitude_deg": [(40, 50)],
    "radio.grants_per_s": [5],
    "orbits.satellites": ["WALKER 1-*", "WALKER 2-*"],
    "orbits.start": ["2026-03-01T00:00:00Z"],
    "orbits.min_elevation_deg": [50],
    "fleet.file": [EXAMPLES / "sites.csv", CASES / "three-sites.csv"],
    "fleet.regions": [[REGION]],
    "ground.file": [EXAMPLES / "stations.csv", CASES / "single.csv"],
    "traffic.file": [CASES / "epoch-seconds.csv"],
    "traffic.period_shares": [(0.1, 0.2, 0.3, 0.4)],
    "traffic.deadline_s": [600],
    "traffic.time_format": ["%Y-%m-%d"],
    "radio.subcarrier_khz": [3.75, 15],
    "radio.idle_subframes": [500],
    "link.g_over_t_db_per_k": [-15],
    "link.model": ["rings", "equal-area-rings"],
    "link.aperture_m": [0.3],
    "link.beamwidth_deg": [60],
    "access.least_power_dbm": [-130],
    "access.weaker_classes": [[], [{"below_dbm": -131, "period_ms": 640, "repetitions": 4}]],
    "access.barring": [0.5],
    "access.barred_coverage_classes": [1],
}
# The settings that need not change a result, and why.
EXEMPT = {
    **dict.fromkeys(("format_version", "access.model", "access.rules"), "it has only one value"),
    ("access.retry_s", "rings with access"): "no device here uses up its attempts",
    ("access.exempt_alarms", "rings with access"): "there are no alarms here",
    ("access.look_every_s", "rings with access"): "no device here is too weak to ask",
    "name": "it only labels the results",
    "service.target_in_time_share": "it only judges them",
    ("radio.device_category", "the paper's radio on orbits"): "no block here is over NB1's limit",
    ("ground.min_elevation_deg", "files of sites and stations"): "each station has its own",
    ("traffic.time_unit", "a packet log"): "any unit but that of the log's header is refused",
    ("traffic.day_first", "a packet log"): "this log has no dates",
    ("traffic.merge_within_s", "a packet log"): "this log has no copies of a packet",
}


def leaves(section=Scenario, prefix=""):
    """Each setting's dotted key, with its field. A list of sections counts as one setting."""
    for name, field in section.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [one for one in kinds if isinstance(one, type) and issubclass(one, BaseModel)]
        if inner and get_origin(field.annotation) is not tuple:
            yield from leaves(inner[0], f"{prefix}{name}.")
        else:
            yield prefix + name, field


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [one for part in get_args(annotation) for one in choices(part)]


def other_values(key, field, now):
    if key in OTHER_VALUES or choices(field.annotation):
        return [one for one in OTHER_VALUES.get(key, choices(field.annotation)) if one != now]
    if "bool" in str(field.annotation):
        return [not now]
    if "str" in str(field.annotation):
        return ["other"]
    if isinstance(now, tuple):
        return [[type(one)(one / 2) for one in now], [now[1], now[1]]]
    return [type(now)(now * factor) for factor in (2, 0.5, 8, 0.125)] if now else [2, 50]


@functools.cache
def outcome(scenario):
    with collected_notes() as said:
        env = WeightsEnv(scenario, track_delay=True)
        env.reset(seed=4)
        env.hold(weights_action((1, 1, 1)))
    return json.dumps(env.scores() | env.measures()), " ".join(said)


def verdict(base, key, value):
    try:
        with collected_notes() as said:
            scenario = base.with_changes({key: value})
        results, warned = outcome(scenario)
    except InputError:
        return "refused"
    noticed = results != outcome(base)[0] or key in " ".join([warned, *said])
    return "noticed" if noticed else "ignored"


def settings_of(title):
    """With their present values. A section that a scenario lacks has none."""
    for key, field in leaves():
        *sections, name = key.split(".")
        owner = functools.reduce(lambda one, at: one and getattr(one, at), sections, BASES[title])
        if owner and key.startswith(ONLY.get(title, "")):
            yield key, field, getattr(owner, name)


def test_every_setting_is_in_one_of_the_scenarios():
    assert {key for title in BASES for key, *_ in settings_of(title)} == set(dict(leaves()))


@pytest.mark.parametrize("title", BASES)
def test_every_setting_changes_a_result_or_is_named(title):
    base, ignored, noticed = BASES[title], [], 0
    assert "has no effect" not in outcome(base)[1]
    for key, field, now in settings_of(title):
        if key in EXEMPT or (key, title) in EXEMPT:
            continue
        verdicts = set()
        for value in other_values(key, field, now):
            verdicts.add(verdict(base, key, value))
            if "noticed" in verdicts:
                noticed += 1
                break
        else:
            ignored += [key] * (verdicts != {"refused"})
    assert not ignored, " ".join(ignored)
    assert noticed >= (4 if title in ONLY else 80)
