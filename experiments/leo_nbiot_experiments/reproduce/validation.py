"""The radio beside published results, and how much `iot-ntn` owes to each assumed figure."""

from functools import reduce
from typing import Any

import pandas as pd

from leo_nbiot_agents import make_agent
from leo_nbiot_env import Scenario, load_scenario
from leo_nbiot_experiments.evaluation.results import summarise
from leo_nbiot_experiments.reproduce import published
from leo_nbiot_experiments.reproduce.study import Study
from leo_nbiot_experiments.sweeps.runner import task_for

MEASURES = ("delivered_share", "delay_median_s", "battery_years_median")
# Each is halved and doubled.
ASSUMED = (
    *("access.measurement_bias_db", "access.measurement_noise_db", "access.look_every_s"),
    *("energy.look_ms", "downlink.release_bits"),
    *("downlink.subframes_per_s", "downlink.msg4_bits", "link.error_slope_db"),
    *("access.detection_gain_db", "access.detection_slope_db", "access.response_ms"),
    *("access.retry_s", "access.barring_wait_s", "access.modification_s", "access.t300_s"),
    *("radio.round_trip_ms", "traffic.header_bytes"),
    *("energy.sync_ms", "energy.linger_s", "energy.hot_fix_j", "energy.cold_fix_j"),
    *("energy.hot_for_s", "energy.fix_valid_s", "energy.sending_mw", "energy.listening_mw"),
    *("energy.idle_mw", "energy.sleep_mw"),
)
# Powers in decibels, which move by 3 dB.
ASSUMED_POWERS = ("downlink.margin_db", "access.detection_snr_db", "link.required_snr_db")
_GAINS = "link.repetition_gain_db"  # a doubling cannot gain much over 3 dB
ALTERNATIVES: dict[str, dict[str, Any]] = {
    "no errors": {"access.measurement_bias_db": 0, "access.measurement_noise_db": 0},
    # Nine in ten within 10.3 dB.
    "errors at TS 36.133's limit": {
        "access.measurement_bias_db": 5,
        "access.measurement_noise_db": 3.75,
    },
    "4 dB of lasting spread": {"link.site_loss_std_db": 4},
    "4 dB of shadowing": {"link.shadowing_std_db": 4},
    "no shared responses": {"downlink.responses_per_message": 1},
    "no answers to collisions": {"downlink.answers_collisions": False},
    "no acknowledgements": {"downlink.acknowledgements": False},
    "TS 36.104's gains": {_GAINS: [7.3 / 4] * 4 + [1.5] * 3},
    "TS 36.108's preambles": {"access.detection_snr_db": 13.3},
}
_LOADED = {"fleet.devices": 100_000, "orbits.hours": 8}  # which keeps the downlink busy


def _varied(scenario: Scenario, key: str, factor: float) -> Scenario:
    value: Any = reduce(getattr, key.split("."), scenario)

    def moved(one: float) -> float:
        if key in ASSUMED_POWERS:
            return one + (3 if factor > 1 else -3)
        if key == _GAINS:
            return min(one * factor, 3.0)
        return round(one * factor) if isinstance(one, int) else one * factor

    return scenario.with_changes(
        {key: list(map(moved, value)) if isinstance(value, tuple) else moved(value)}
    )


def _checks() -> pd.DataFrame:
    rows = []
    for case in published.CASES:
        ours = round(case.ours(), 2)
        verdict = "agrees" if abs(ours - case.published) <= case.tolerance else "MISS"
        rows.append((case.name, case.unit, case.published, ours, case.tolerance, verdict))
    return pd.DataFrame(rows, columns=["case", "unit", "published", "ours", "tolerance", "verdict"])


def _sensitivity(study: Study, preset: Scenario) -> pd.DataFrame:
    """Every run meets the same packets, so one seed tells the differences."""
    preset = preset if study.quick else preset.with_changes(_LOADED)
    scenarios = {("none", "as assumed"): preset} | {
        (key, change): _varied(preset, key, factor)
        for key in (*ASSUMED, *ASSUMED_POWERS, _GAINS)
        for change, factor in (("halved", 0.5), ("doubled", 2))
    }
    scenarios |= {(name, "instead"): preset.with_changes(one) for name, one in ALTERNATIVES.items()}
    agent, seed = make_agent("approximate"), study.seeds[0]
    tasks = [task_for(agent, one, seed, figure=k, change=c) for (k, c), one in scenarios.items()]
    return study.run("Assumed figures", tasks)[["figure", "change", *MEASURES, "downlink_use"]]


def run(study: Study) -> None:
    preset = load_scenario("iot-ntn").with_changes({"orbits.hours": 1} if study.quick else {})
    report, agent = study.report, make_agent("approximate")
    report.heading("The radio, beside published results")
    report.table(_checks(), "validation")
    report.heading("What iot-ntn owes to its assumptions")
    runs = study.run("iot-ntn", [task_for(agent, preset, seed) for seed in study.seeds])
    report.table(summarise(runs, columns=(*MEASURES, "downlink_use")), "iot-ntn")
    report.text(
        "At a higher load, each figure is halved and doubled. For a power in decibels that is "
        "3 dB. The last rows try other models."
    )
    report.table(_sensitivity(study, preset), "sensitivity")
