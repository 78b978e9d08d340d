"""Scenarios with the standard's radio."""

from helpers import changed, started
from leo_nbiot_env.envs import weights_action

WEIGHTS = weights_action((0.3, 0.7, 0))


def strip(preset="iot-ntn", **changes):
    """The preset's radio over a small, crowded strip."""
    geometry = {"length_km": 100, "beam_diameter_km": 1500, "altitude_km": 600}
    traffic = {"periods_s": [400, 4000], "period_shares": [0.1, 0.9]}
    flat = changed(preset, strip=geometry, link__model="budget", passes=2, traffic=traffic)
    changes = {"fleet.devices": 1000} | {k.replace("__", "."): v for k, v in changes.items()}
    return flat.with_changes(changes)


def mission(preset="iot-ntn", **changes):
    return changed(preset, **{"orbits__hours": 0.5, "traffic__head_start_s": 7200} | changes)


def measured(scenario, **arguments):
    env = started(scenario=scenario, track_delay=True, **arguments)
    env.hold(WEIGHTS)
    return env.measures() | env.scores() | {"limits": " ".join(env.limits())}


# A cell whose devices know their RSRP for free, and whose downlink carries the least signalling.
PLAIN = {
    "access": {"measurement_bias_db": 0, "measurement_noise_db": 0, "look_every_s": 0},
    "energy": {"look_ms": 0},
    "downlink": {"release_bits": 0, "responses_per_message": 1}
    | {"answers_collisions": False, "acknowledgements": False},
}
