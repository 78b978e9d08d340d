"""Places on the WGS-84 ellipsoid, in degrees and in Earth-fixed kilometres."""

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM

POLAR_RADIUS_KM = 6356.752314245
FLATTENED = (POLAR_RADIUS_KM / EARTH_RADIUS_KM) ** 2


def earth_fixed_km(latitude_deg: Array, longitude_deg: Array) -> Array:
    """Positions (3, n) at sea level."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    normal = EARTH_RADIUS_KM / np.sqrt(1 - (1 - FLATTENED) * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    height = normal * FLATTENED * np.sin(latitude)
    return np.array([ring * np.cos(longitude), ring * np.sin(longitude), height])


def degrees(position_km: Array) -> tuple[Array, Array]:
    """Latitude and longitude of positions (3, ...) at sea level."""
    x, y, z = position_km
    return np.degrees(np.arctan2(z, FLATTENED * np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def altitude_km(position_km: Array) -> Array:
    """Of positions (..., 3)."""
    distance_km = np.linalg.norm(position_km, axis=-1)
    flattening_km = (EARTH_RADIUS_KM - POLAR_RADIUS_KM) * (position_km[..., 2] / distance_km) ** 2
    return np.asarray(distance_km - EARTH_RADIUS_KM + flattening_km)
