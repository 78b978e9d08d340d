"""An observation of the run as a whole, which is the same for a scenario and its scale model."""

import math

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Observation
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.simulator.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.kpis import level_served

_LIMIT = 3.0


@inline
def _clipped(value: float) -> float:
    return min(max(value, -_LIMIT), _LIMIT)


@stage
def observe_progress(state: State) -> None:
    settings, run, out = state.settings, state.run, state.observation
    nominal_bps = state.totals.level_nominal_bps
    mean_served = (level_served(state, 0) + level_served(state, 1) + level_served(state, 2)) / 3
    for place in range(3):
        out[place] = run.preference[place]
        out[3 + place] = math.cos((place + 1) * math.pi * run.step / settings.steps)
        out[6 + place] = 2 * (level_served(state, place) - mean_served)
    demand_bits = (nominal_bps[0] + nominal_bps[1] + nominal_bps[2]) * settings.end_s
    subframes = settings.steps * settings.phase_subframes * settings.subcarriers / settings.stretch
    out[9] = _clipped(math.log2(max(demand_bits, 1.0) / (KBPS_PER_SUBCARRIER * subframes)) - 1)
    out[10] = _clipped(math.log10(settings.end_s / (4 * 86_400)))


class Progress(Observation):
    """It shows how far the run has come, how evenly it has served, and its load and length."""

    features = (
        *("prefer_first_kpi", "prefer_second_kpi", "prefer_third_kpi"),
        *("progress_1", "progress_2", "progress_3"),
        *("good_level_ahead", "medium_level_ahead", "bad_level_ahead"),
        *("nominal_load", "run_length"),
    )
    bounds = (-_LIMIT, _LIMIT)

    def stages(self, model: Model) -> list[Stage]:
        return [observe_progress]
