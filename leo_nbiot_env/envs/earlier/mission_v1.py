"""Mission-v1: its action, the built-in controller within a period, and its class."""

from typing import Any

import numpy as np

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.actions.admission import Admission, qrxlevmin_dbm
from leo_nbiot_env.envs.observations.forecast import Forecast
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.period_env import PeriodEnv
from leo_nbiot_env.envs.periods import EachPeriod
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import COSTLIEST_RARS, LEVELS
from leo_nbiot_env.world.access.cell.load_control import open_share_after
from leo_nbiot_env.world.access.cell.system_information import legal_period_ms

NAMES = ("least_power", "answers")
_COSTLIEST_RARS = np.array(COSTLIEST_RARS)
SIZES = (LEVELS, len(COSTLIEST_RARS))
BASELINE = (0, 0)  # the best constant on `missions`
# These gain nothing from adapting.
_BACKOFF_S, _PERIOD_FACTOR = 16.384, 0.5
_BARRING_LOAD = 2.0  # of the downlink
_MOST_ON_PREAMBLES, _MOST_ON_DOWNLINK = 3.0, 16.0  # loads beyond which access classes are barred


@inline
def _bar_coverage(state: State, satellite: int) -> None:
    """The weakest CE level above a load, and the next one too above twice that.

    A satellite that sends no costly RARs has no need to.
    """
    cell, barred = state.cell, 0
    if state.periods.choices[satellite].answers == 0:
        load = cell.beams[satellite].downlink_load
        barred = int(load > _BARRING_LOAD) + int(load > 2 * _BARRING_LOAD)
    cell.wanted[satellite].barred_coverage_classes = min(barred, len(cell.resources) - 1)


@stage
def take_action(state: State) -> None:
    periods, cell = state.periods, state.cell
    period = periods.timetable[periods.progress.taken - 1]
    choice, beam = periods.choices[period.satellite], cell.beams[period.satellite]
    wanted, in_force = cell.wanted[period.satellite], cell.in_force[period.satellite]
    choice.level, choice.answers = int(state.action[0]), int(state.action[1])
    in_force.least_dbm = wanted.least_dbm = qrxlevmin_dbm(state, choice.level)
    wanted.costliest_rar, wanted.backoff_s = _COSTLIEST_RARS[choice.answers], _BACKOFF_S
    for place in range(len(cell.resources)):
        period_ms = _PERIOD_FACTOR * cell.configured.period_ms[place]
        wanted.period_ms[place] = legal_period_ms(cell.resources[place], period_ms)
        in_force.period_ms[place] = wanted.period_ms[place]
    if period.is_new_pass:
        beam.downlink_load, beam.preamble_load, wanted.open_share = 0, 0, 1
    _bar_coverage(state, period.satellite)


@stage
def control_load(state: State) -> None:
    """For the satellite's next phase, in place of the scenario's own load control."""
    cell, satellite = state.cell, state.run.satellite
    beam, share = cell.beams[satellite], cell.in_force[satellite].open_share
    load = max(beam.preamble_load / _MOST_ON_PREAMBLES, beam.downlink_load / _MOST_ON_DOWNLINK)
    cell.wanted[satellite].open_share = min(open_share_after(share, load), 1.0)
    cell.wanted[satellite].backoff_s = _BACKOFF_S
    _bar_coverage(state, satellite)


class _PowerAndAnswers(Admission):
    names, choices = NAMES, SIZES

    def before_step(self, model: Model) -> list[Stage]:
        return [take_action]

    def after_sending(self, model: Model) -> list[Stage]:
        return [control_load]


class MissionV1Env(PeriodEnv):
    """One step is one satellite's modification period, of some 41 s. Decide whom it lets in.

    By default each seed draws a mission from `missions`, under the service objective. With your own
    orbits or fleet it takes `iot-ntn@0.4`, and `scenario` may be any other.
    `env.unwrapped.satellite` says which satellite acts. `MissionV2Env` is its successor.

    ## Action
    `MultiDiscrete([5, 4])`, named by `env.unwrapped.controls`. In each place, 0 is the mildest.

    | Place | Control | Choices |
    |---|---|---|
    | 0 | Qrxlevmin | none; then the four highest that let anybody in |
    | 1 | the costliest RAR that is sent | any; 192, 96 or 48 subframes of the downlink |

    ## Observation
    `Box(-5, 5, (41,))`, named by `env.unwrapped.features`, and already scaled: the load that is
    foreseen, the other satellites, the last period's measurements and the network's memory.

    ## Reward
    With `reward="lead"`, the default, a step pays the growth of the lead over the action `[0, 0]`
    on the same packets, in hundredths of a point. `"shaped"` leaves out the constant, which halves
    the work, and pays in points. Both pay for a packet once it is on board, while `"plain"` waits
    until it reaches a station.
    `info["return"]` is always the plain return so far.

    See `PhaseEnv` for the other arguments and the episode's end.
    """

    parts: Any = Parts(_PowerAndAnswers(), Forecast(), Lead(BASELINE), EachPeriod())

    @classmethod
    def default_scenario(cls, own_files: bool) -> str:
        return "iot-ntn@0.4" if own_files else "missions"
