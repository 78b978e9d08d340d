"""From a scenario to the state of its cells."""

import math

import numpy as np

from leo_nbiot_env import standard
from leo_nbiot_env.compiled.records import Records, clear
from leo_nbiot_env.scenario import Access, Scenario
from leo_nbiot_env.state import Settings
from leo_nbiot_env.state.cell import (
    NEVER,
    NOBODY,
    Beam,
    CellSettings,
    CellState,
    Measurement,
    Parameters,
    Procedure,
    Rars,
    Resource,
    Ue,
)
from leo_nbiot_env.world.link import budget

_DETECTION_REPETITIONS = 8  # at which `detection_snr_db` holds
_HEADROOM_DB = 0.5  # a Qrxlevmin so near the nadir's would leave a beam almost empty


def _settings(scenario: Scenario, access: Access, altitude_km: float) -> CellSettings:
    settings, offset_dbm = CellSettings.new(), budget.received_dbm_at_0_db(scenario)
    weakest_db, strongest_db = budget.snr_range_db(scenario, altitude_km)
    settings.dbm_at_0_db = offset_dbm
    settings.weakest_dbm = 2 * math.floor((offset_dbm + weakest_db) / 2)
    strongest_dbm = 2 * math.floor((offset_dbm + strongest_db - _HEADROOM_DB) / 2)
    settings.strongest_dbm = max(settings.weakest_dbm, strongest_dbm)
    settings.detection = ("by-snr", "by-attempt", "certain").index(access.detection)
    settings.detection_exponent = 10 / access.detection_slope_db
    settings.barring, settings.barring_wait_s = access.barring, access.barring_wait_s
    settings.exempt_alarms = scenario.has_exempt_alarms
    settings.early_data_bits = access.early_data_bits
    settings.response_s, settings.retry_s = access.response_ms / 1000, access.retry_s
    settings.max_attempts, settings.modification_s = access.max_attempts, access.modification_s
    settings.t300_s = access.t300_s
    settings.most_opportunities = access.most_opportunities(scenario.radio)
    settings.carriers = scenario.radio.carriers
    targets = access.load_targets(bool(scenario.downlink))
    settings.target_preamble_load, settings.target_downlink_load = targets
    settings.measuring_slots = max(1, round(access.look_every_s / scenario.radio.slot_s))
    settings.pays_to_measure = scenario.pays_to_measure
    settings.bias = 10 ** (budget.shadowing_db(access.measurement_bias_db) / 10)
    settings.noise = 10 ** (budget.shadowing_db(access.measurement_noise_db) / 10)
    return settings


def _shortest_periods_ms(scenario: Scenario, access: Access) -> list[float]:
    """The CE levels share the half of a phase that preambles may take, as their settings do."""
    radio, classes = scenario.radio, access.classes
    lengths = [access.opportunity_subframes(radio, one) for one in classes]

    def taken(place: int, period_ms: float) -> float:
        return math.ceil(1000 * radio.slot_s / period_ms - 1e-6) * lengths[place]

    now = [taken(place, one.period_ms) for place, one in enumerate(classes)]
    growth = radio.phase_subframes / 2 / sum(now)
    return [
        min(
            [one.period_ms]
            + [
                period_ms
                for period_ms in standard.PERIODS_MS
                if period_ms >= one.repetitions * access.repetition_ms
                and taken(place, period_ms) <= growth * now[place]
            ]
        )
        for place, one in enumerate(classes)
    ]


def _resources(scenario: Scenario, access: Access) -> Records[Resource]:
    classes, offset_dbm = access.classes, budget.received_dbm_at_0_db(scenario)
    resources, repetitions = Resource.zeros(len(classes)), [one.repetitions for one in classes]
    floors_dbm = np.array([*(one.below_dbm for one in classes[1:]), -np.inf])
    doublings = np.log2(np.array(repetitions) / _DETECTION_REPETITIONS)
    needs_db = access.detection_snr_db - access.detection_gain_db * doublings
    resources["least_snr"] = 10 ** ((floors_dbm - offset_dbm) / 10)
    # A preamble always has a tone of 3.75 kHz, and `table.snr` is of the data's tone.
    resources["detection_snr"] = 10 ** (needs_db / 10) * scenario.radio.stretch / 4
    resources["preambles"] = [scenario.radio.carriers * (one.preambles or 0) for one in classes]
    resources["attempts"] = [one.attempts for one in classes]
    resources["preamble_ms"] = np.array(repetitions) * access.repetition_ms
    resources["subframes"] = [access.opportunity_subframes(scenario.radio, one) for one in classes]
    resources["shortest_period_ms"] = _shortest_periods_ms(scenario, access)
    return resources


def _parameters(access: Access) -> Parameters:
    parameters, least_dbm = Parameters.new(), access.least_power_dbm
    parameters.period_ms[: len(access.classes)] = [one.period_ms for one in access.classes]
    parameters.least_dbm = -np.inf if least_dbm is None else least_dbm
    parameters.backoff_s = access.backoff_s
    parameters.open_share = 1 - access.barred_classes / standard.ACCESS_CLASSES
    parameters.barred_coverage_classes = access.barred_coverage_classes
    return parameters


def new_cells(
    scenario: Scenario, devices: int, satellites: int, rows: int, altitude_km: float
) -> CellState:
    if not scenario.access:
        return CellState.zeros(0)
    resources = _resources(scenario, scenario.access)
    queues = np.ceil(1000 * scenario.radio.slot_s / resources["shortest_period_ms"]) + 1
    return CellState.zeros(
        rows,
        settings=_settings(scenario, scenario.access, altitude_km),
        resources=resources,
        configured=_parameters(scenario.access),
        wanted=Parameters.zeros(satellites),
        in_force=Parameters.zeros(satellites),
        rars=Rars.zeros(scenario.radio.carriers),
        beams=Beam.zeros(satellites),
        ues=Ue.zeros(devices),
        procedures=Procedure.zeros(devices),
        measurements=Measurement.zeros(devices),
        pickers=np.zeros(resources["preambles"].max(), np.int32),
        msg3_of=np.zeros(resources["preambles"].max(), np.int32),
        rar_of=np.zeros(resources["preambles"].max(), np.int32),
        first_in_line=np.zeros(int(queues.sum()), np.int32),
    )


def restart(cell: CellState, run: Settings) -> None:
    cell.settings.end_slot = math.ceil((run.end_s - run.head_start_s) / run.slot_s - 1e-6)
    clear(cell.phase)
    clear(cell.totals)
    cell.wanted[:] = cell.in_force[:] = cell.configured
    cell.beams[:] = 0
    cell.beams["mean_open_share"] = cell.configured.open_share
    cell.ues[:] = (-np.inf, NEVER, NOBODY, 0, 0, NEVER, 0, 0, 0)
    cell.measurements[:] = (1, NEVER, 0)
