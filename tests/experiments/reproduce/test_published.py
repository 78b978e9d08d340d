"""The radio beside published results."""

import pytest

from leo_nbiot_experiments.reproduce import published

MISSED = {
    "Battery, 50 bytes a day": 21.9,
    "Battery, 84 bytes a day at 154 dB": 28.8,
    "Battery, 84 bytes a day at 164 dB": 19.3,
    "Connection density": 3816.3,
}  # as docs/validation.md reports it


@pytest.mark.parametrize("case", published.CASES, ids=lambda case: case.name)
def test_a_published_result_is_met_or_missed_as_reported(case):
    if case.name in MISSED:
        assert case.ours() == pytest.approx(MISSED[case.name], abs=0.1)
    else:
        assert case.ours() == pytest.approx(case.published, abs=case.tolerance)
