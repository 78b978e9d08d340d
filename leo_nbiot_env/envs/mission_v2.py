"""Mission-v2: an agent sets Qrxlevmin in each modification period, and a controller bars."""

import warnings
from typing import Any

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.actions.admission import Admission, qrxlevmin_dbm
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.observations.forecast import FEATURES, Forecast
from leo_nbiot_env.envs.observations.measured import Measured
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.period_env import PeriodEnv
from leo_nbiot_env.envs.periods import EachPeriod
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import LEVELS
from leo_nbiot_env.world.access.cell.load_control import (
    lengthen_backoff,
    open_share_after,
)

BEST_CONSTANT = 0  # on `missions-v2`
_OBSERVATIONS = {
    "forecast": Forecast([name for name in FEATURES if not name.count("_answer")]),
    "measured": Measured(),
}
# The downlink's loads, over its target, from which one CE level is barred, two, and access classes.
_ONE_LEVEL, _TWO_LEVELS, _ACCESS_CLASSES = 0.5, 1.0, 4.0


@inline
def _bar(state: State, satellite: int, open_share: float) -> None:
    """The built-in controller. The scenario's own barring is the least that it applies."""
    cell = state.cell
    beam, wanted = cell.beams[satellite], cell.wanted[satellite]
    on_downlink = beam.downlink_load / cell.settings.target_downlink_load
    levels = int(on_downlink > _ONE_LEVEL) + int(on_downlink > _TWO_LEVELS)
    levels = min(levels, len(cell.resources) - 1)
    wanted.barred_coverage_classes = max(levels, cell.configured.barred_coverage_classes)
    on_preambles = beam.preamble_load / cell.settings.target_preamble_load
    load = max(on_preambles, on_downlink / _ACCESS_CLASSES)
    wanted.open_share = min(open_share_after(open_share, load), cell.configured.open_share)
    lengthen_backoff(state, satellite)


@stage
def set_qrxlevmin(state: State) -> None:
    periods, cell, level = state.periods, state.cell, int(state.action[0])
    period = periods.timetable[periods.progress.taken - 1]
    satellite = period.satellite
    least_dbm = max(qrxlevmin_dbm(state, level), cell.configured.least_dbm)
    cell.in_force[satellite].least_dbm = cell.wanted[satellite].least_dbm = least_dbm
    periods.choices[satellite].level = level
    if period.is_new_pass:
        cell.beams[satellite].downlink_load = cell.beams[satellite].preamble_load = 0
        _bar(state, satellite, 1.0)


@stage
def bar_by_load(state: State) -> None:
    """For the satellite's next phase, in place of the scenario's own load control."""
    _bar(state, state.run.satellite, state.cell.in_force[state.run.satellite].open_share)


class Qrxlevmin(Admission):
    names, choices, rules = ("qrxlevmin",), LEVELS, "3gpp"

    def before_step(self, model: Model) -> list[Stage]:
        return [set_qrxlevmin]

    def after_sending(self, model: Model) -> list[Stage]:
        return [bar_by_load]

    def adapted(self, scenario: Scenario) -> Scenario:
        if scenario.downlink and scenario.access and not scenario.access.load_control:
            warnings.warn(
                f"access.load_control is off in {scenario.name!r}, but Mission-v2's built-in "
                "controller bars under every action",
                stacklevel=1,
            )
        return super().adapted(scenario)


class MissionV2Env(PeriodEnv):
    """One step is one satellite's modification period, of some 41 s. Decide who may connect.

    By default each seed draws a mission from `missions-v2`, under the service objective. With your
    own orbits or fleet it takes `iot-ntn`, and `scenario` may be any other.
    `env.unwrapped.satellite` says which satellite acts.

    ## Action
    `Discrete(5)`: Qrxlevmin, the least RSRP at which an idle device may select the cell. 0 sets
    none, and 1 to 4 are the four highest legal values that let anybody in. Under every action, a
    built-in controller bars CE levels and access classes by the load that it measures.

    ## Observation
    A `Box(-5, 5)` that needs no scaling, named by `env.unwrapped.features`. With
    `observation="forecast"`, the default, it is engineered: it has the load that is foreseen under
    each action. `"measured"` has only counters, their recent past and the registered map.

    ## Reward
    With `reward="lead"`, the default, a step pays the growth of the lead over action 0 on the same
    packets, in hundredths of a point. `"shaped"` and `"plain"` sum to the return, and `"vector"`
    pays each of the three KPIs apart. `info["return"]` is always the plain return so far.

    ## Episode end
    `truncated`, since the agent cannot see it coming. See `PhaseEnv` for the other arguments.
    """

    parts: Any = Parts(Qrxlevmin(), _OBSERVATIONS["forecast"], Lead(BEST_CONSTANT), EachPeriod())
    truncates = True

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        observation: str = "forecast",
        **others: Any,
    ) -> None:
        if not isinstance(observation, str) or observation not in _OBSERVATIONS:
            raise InputError(unknown("observation", observation, _OBSERVATIONS))
        self._observation = observation
        if observation != "forecast":  # or a subclass keeps its own
            self.parts = self.parts._replace(observation=_OBSERVATIONS[observation])
        super().__init__(scenario, **others)

    @property
    def observation(self) -> str:
        """It decides the observation's space, and so cannot be changed."""
        return self._observation

    @classmethod
    def default_scenario(cls, own_files: bool) -> str:
        return "iot-ntn" if own_files else "missions-v2"
