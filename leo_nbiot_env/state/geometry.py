"""What the two geometries fix. The one that is not in use stays at zero."""

from leo_nbiot_env.compiled.records import Record


class StripSettings(Record):
    phases_per_pass: int
    revisit_s: float
    radius_km: float
    altitude_km: float
    step_km: float
    groups_per_km: float


class OrbitSettings(Record):
    groups_per_km_per_s: float
    cos2_beam_edge: float
    sin2_min_elevation: float
