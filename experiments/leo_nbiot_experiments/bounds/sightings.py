"""What both bounds know of a scenario: each device's demand, and its link in each phase."""

from typing import NamedTuple

import numpy as np

from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import AllocationEnv


class Sightings(NamedTuple):
    """The devices that have data, as the last pass meets them if nothing is ever granted."""

    demand: Array  # bits, by the episode's end
    in_time: Array  # of them, those that come before the beam leaves for the last time
    level: Array
    first_phase: Array
    mcs: Array  # (devices, phases from the first on), with -1 for no link
    best_mcs: Array  # -1 if never a candidate


def sight(scenario: Scenario, seed: int) -> Sightings:
    """Simulate only the last pass, after a head start as long as the others."""
    if not scenario.strip or scenario.link.changed("shadowing_std_db", "site_loss_std_db"):
        raise InputError(
            "the bound needs a strip without shadowing or site losses, on which passes repeat"
        )
    if scenario.chooses_formats:
        raise InputError("the bound is for the paper's radio: one block of Table I in a phase")
    head_start_s = scenario.head_start_s + (scenario.strip_passes - 1) * scenario.strip.period_s
    changes = {
        "access": None,
        "traffic.buffer_limit_bytes": None,
        "traffic.deadline_s": None,
        "traffic.head_start_s": head_start_s,
    }
    env, devices = AllocationEnv(scenario.with_changes(changes), passes=1), scenario.fleet.devices
    mcs = np.full((devices, scenario.phases_in_beam), -1, np.int8)
    (first, best_mcs), in_time = np.full((2, devices), -1), np.zeros(devices)
    observation = env.reset(seed=seed)[0]
    for phase in range(env.episode_steps):
        used = observation["mask"] > 0
        seen = observation["device"][used]
        first[seen[first[seen] < 0]] = phase
        mcs[seen, phase - first[seen]] = observation["mcs"][used]
        best_mcs[seen] = observation["best_mcs"][used]
        in_time[seen] = observation["buffer_bits"][used]
        observation = env.step(np.full(len(used), scenario.radio.beam_subcarriers))[0]
    table = env.device_table()
    has_data = table["generated_bits"] > 0
    if not has_data.any():
        raise InputError("no device generates data in this scenario")
    columns = (
        table["generated_bits"],
        in_time,
        table["coverage_level"],
        first.clip(0),
        mcs,
        best_mcs,
    )
    return Sightings(*(column[has_data] for column in columns))


def check_floors(*floors: float) -> None:
    if not all(0 <= floor <= 1 for floor in floors):
        raise InputError("a fairness floor is from 0 to 1")
