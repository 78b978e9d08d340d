"""Rewards, which sum over an episode to the weighted final KPIs of its objective."""

from collections.abc import Mapping, Sequence

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.kpis import KPI_KEYS
from leo_nbiot_env.state.service import SERVICE_KEYS
from leo_nbiot_env.world.outcome import service

REWARD_SCALE = 100.0
KBPS_PER_SUBCARRIER = 10.0  # for each 15 kHz: the throughput that counts as a fairness index of 1
OBJECTIVES = {"paper": KPI_KEYS, "service": SERVICE_KEYS}  # each with the KPIs that it weighs
DEFAULT_PREFERENCE = (1 / 3, 1 / 3, 1 / 3)


@inline
def _set_reward(state: State, kpi: int, potential: float) -> None:
    """Bring the sum of one KPI's rewards to `potential`."""
    run, outcome = state.run, state.outcome
    outcome.kpi_rewards[kpi] = potential - run.potential[kpi]
    outcome.reward += run.preference[kpi] * outcome.kpi_rewards[kpi]
    run.potential[kpi] = potential


@stage
def write_rewards(state: State) -> None:
    """Progress is 1 at the end, so rewards sum to the final KPIs. Weighting by it keeps the
    early steps, in which a running KPI still swings widely, from drowning the rest."""
    settings, run, outcome = state.settings, state.run, state.outcome
    kpis = (outcome.throughput_kbps, outcome.user_fairness, outcome.coverage_fairness)
    scales = (KBPS_PER_SUBCARRIER * settings.subcarriers / settings.stretch, 1.0, 1.0)
    outcome.reward, outcome.ended = 0.0, run.step == settings.steps
    for kpi in range(3):
        _set_reward(state, kpi, REWARD_SCALE * run.step / settings.steps * kpis[kpi] / scales[kpi])


@stage
def write_service_rewards(state: State) -> None:
    """Each KPI is taken over all the episode's packets, so a delivery counts when it is made."""
    run, outcome, kpis = state.run, state.outcome, service.kpis_by(state, state.settings.end_s)
    outcome.reward, outcome.ended = 0.0, run.step == state.settings.steps
    for kpi in range(3):
        _set_reward(state, kpi, REWARD_SCALE * kpis[kpi])


@stage
def write_return(state: State) -> None:
    run, outcome = state.run, state.outcome
    outcome.plain_return = 0.0
    for kpi in range(3):
        outcome.plain_return += run.preference[kpi] * run.potential[kpi]


def plain_reward(objective: str) -> Stage:
    return write_service_rewards if objective == "service" else write_rewards


def episode_return(
    kpis: Mapping[str, float], preference: Sequence[float], subcarriers: float
) -> float:
    """Return what an episode's rewards sum to, given its final KPIs and a preference that sums to
    1.

    `subcarriers` is the width of all the carriers, in units of 15 kHz.
    """
    scales = (KBPS_PER_SUBCARRIER * subcarriers, 1.0, 1.0)
    terms = zip(KPI_KEYS, preference, scales, strict=True)
    first, second, third = (weight * kpis[key] / scale for key, weight, scale in terms)
    return REWARD_SCALE * (first + second + third)  # `sum` rounds otherwise from Python 3.12 on
