"""Elements of satellites that do not exist."""

import math
from datetime import UTC, datetime

from sgp4 import exporter
from sgp4.api import WGS72, Satrec

EPOCH = datetime(2026, 3, 1, tzinfo=UTC)


def model(number=90001, turns_per_day=14.95, drag=1e-5):
    satellite, days = Satrec(), (EPOCH - datetime(1949, 12, 31, tzinfo=UTC)).days
    elements = (0.001, 1.0, math.radians(97.6), 2.0, turns_per_day * math.tau / 1440, 3.0)
    satellite.sgp4init(WGS72, "i", number, days, drag, 0.0, 0.0, *elements)
    satellite.intldesg = "26001A"
    return Satrec.twoline2rv(*exporter.export_tle(satellite))


def tle(name="TEST 1", number=90001, **elements):
    return "\n".join([name, *exporter.export_tle(model(number, **elements)), ""])
