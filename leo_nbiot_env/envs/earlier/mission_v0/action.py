"""How Mission-v0's action becomes legal control parameters, and profits."""

import math

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.actions.admission import Admission
from leo_nbiot_env.envs.rewards.objectives import KBPS_PER_SUBCARRIER
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.standard import BACKOFFS_S
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.cell import CellSettings
from leo_nbiot_env.world.access.cell.load_control import LEAST_OPEN_SHARE, POWER_STEP_DB
from leo_nbiot_env.world.access.cell.system_information import legal_period_ms

NAMES = (
    *("least_power", "barring", "backoff", "barred_coverage", "period_0", "period_1", "period_2"),
    *("rank_by_rate", "rank_by_age", "rank_by_energy", "rank_by_urgency"),
)
LEAST_POWER, BARRING, BACKOFF, BARRED_COVERAGE, PERIOD = range(5)
RATE, AGE, ENERGY, URGENCY = range(NAMES.index("rank_by_rate"), len(NAMES))
PERIOD_OCTAVES = 2.0
_RANK_OCTAVES = 4.0
_BACKOFFS_S = np.array(BACKOFFS_S)


@inline
def _value(state: State, place: int) -> float:
    return float(min(max(state.action[place], -1.0), 1.0))


@inline
def least_dbm_at(settings: CellSettings, share: float) -> float:
    """The legal Qrxlevmin nearest to a share of the way from the beam's rim to its middle."""
    steps = np.rint(share * (settings.strongest_dbm - settings.weakest_dbm) / POWER_STEP_DB)
    return float(settings.weakest_dbm + steps * POWER_STEP_DB) if steps > 0 else -np.inf


@stage
def read_levers(state: State) -> None:
    """They are for the satellite's next phase, and take the place of its load control."""
    cell = state.cell
    wanted, classes = cell.wanted[state.run.satellite], len(cell.resources)
    wanted.least_dbm = least_dbm_at(cell.settings, (_value(state, LEAST_POWER) + 1) / 2)
    wanted.open_share = LEAST_OPEN_SHARE ** max(_value(state, BARRING), 0.0)
    step = np.rint((len(_BACKOFFS_S) - 1) * (_value(state, BACKOFF) + 1) / 2)
    wanted.backoff_s = _BACKOFFS_S[int(step)]
    wanted.barred_coverage_classes = min(
        max(int(3 * _value(state, BARRED_COVERAGE)), 0), classes - 1
    )
    for place in range(classes):
        factor = 2 ** (PERIOD_OCTAVES * _value(state, PERIOD + place))
        period_ms = cell.configured.period_ms[place] * factor
        wanted.period_ms[place] = legal_period_ms(cell.resources[place], period_ms)


@stage
def write_profits(state: State) -> None:
    """The profit per subframe is 2^(4 · weights · features), with each feature from 0 to 1."""
    table, stretch = state.table, state.settings.stretch
    by_rate, by_age = _value(state, RATE), _value(state, AGE)
    by_energy, by_urgency = _value(state, ENERGY), _value(state, URGENCY)
    for row in range(state.run.candidates):
        subframes = table.subframes[row]
        age_s = state.run.now_s - state.mission.served_s[table.device[row]]
        kbps = table.bits[row] * stretch / subframes
        score = by_rate * kbps / (kbps + KBPS_PER_SUBCARRIER)
        score += by_age * age_s / (age_s + state.service.settings.target_delay_s)
        score += by_energy * 40 * stretch / (40 * stretch + subframes)
        score += by_urgency * (1 - table.time_left[row])
        table.profit[row] = subframes * math.exp(math.log(2) * _RANK_OCTAVES * score)


class AccessAndRanking(Admission):
    names = NAMES

    def stages(self, model: Model) -> list[Stage]:
        return [read_levers, write_profits]
