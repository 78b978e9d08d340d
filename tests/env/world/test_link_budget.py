"""The link budget, against published values."""

import math

import numpy as np
import pytest

from leo_nbiot_env import Scenario
from leo_nbiot_env.scenario.radio import SATELLITE_SETS
from leo_nbiot_env.scenario.sections import EARTH_RADIUS_KM
from leo_nbiot_env.world.link import budget


@pytest.mark.parametrize(
    ("altitude_km", "loss_db", "range_km"), [(600, 159.1, 1932), (1200, 164.5, 3131)]
)
def test_3gpp_link_values(altitude_km, loss_db, range_km):
    def slant_km(elevation_deg):
        sine = (
            math.cos(math.radians(elevation_deg))
            * EARTH_RADIUS_KM
            / (EARTH_RADIUS_KM + altitude_km)
        )
        return budget.slant_range_km(altitude_km, sine)

    assert budget.free_space_loss_db(slant_km(30), 2) == pytest.approx(loss_db, abs=0.05)
    assert slant_km(10) == pytest.approx(range_km, abs=1.5)


@pytest.mark.parametrize("antenna", SATELLITE_SETS.values())
def test_the_antenna_pattern_gives_the_published_beamwidth(antenna):
    sines = np.sin(np.radians(antenna.beamwidth_deg / 2 * np.array([0.99, 1.01])))
    inside, outside = budget.antenna_gain(sines, antenna.aperture_m, 2)
    assert inside > 0.5 > outside


def test_the_budget_adds_up():
    by_hand = (23 - 30) - 18.6 + 228.6 - 154.03 - (2.2 + 0.1 + 3 + 3) - 41.76
    assert budget.snr_db(Scenario(), 600.0, np.zeros(1)) == pytest.approx(by_hand, abs=0.01)
    assert budget.shadowing_db(4).std() == pytest.approx(4, rel=0.01)
