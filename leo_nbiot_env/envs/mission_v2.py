"""Mission-v2: an agent sets Qrxlevmin in each modification period, and a controller bars."""

from typing import Any

from leo_nbiot_env.envs.actions.qrxlevmin import Qrxlevmin
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.observations.forecast import Forecast
from leo_nbiot_env.envs.observations.measured import Measured
from leo_nbiot_env.envs.parts import Parts, Reward
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.envs.spec import takes_config
from leo_nbiot_env.envs.steps import EachPeriod
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario.toml_file import ScenarioSource

BEST_CONSTANT = 0  # on `missions-v2`
_OBSERVATIONS = {"forecast": Forecast(), "measured": Measured()}


class MissionV2Env(PhaseEnv):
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
    With `reward="lead"`, the default, a step has the growth of the lead over action 0 on the
    same packets, in hundredths of a point. `"shaped"` and `"plain"` sum to the return, and
    `"vector"` has one for each of the three KPIs. `info["return"]` is the plain return so far.

    ## Episode end
    `truncated`, since the agent cannot see it coming. See `PhaseEnv` for the other arguments.
    """

    parts: Any = Parts(Qrxlevmin(), _OBSERVATIONS["forecast"], Lead(), EachPeriod())
    truncates = True
    own_defaults = {"reward": "lead", "observation": "forecast"}  # noqa: RUF012
    default_scenario, default_objective = "missions-v2", "service"

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        reward: str | Reward = "lead",
        observation: str = "forecast",
        **others: Any,
    ) -> None:
        if not isinstance(observation, str) or observation not in _OBSERVATIONS:
            raise InputError(unknown("observation", observation, _OBSERVATIONS))
        if observation != "forecast":  # or a subclass keeps its own
            self.parts = self.parts._replace(observation=_OBSERVATIONS[observation])
        is_default = reward == "lead" and not isinstance(self.parts.reward, Lead)  # of a subclass
        super().__init__(scenario=scenario, reward=None if is_default else reward, **others)
        self.observation = observation
        if self.scenario.access and not self.scenario.access.load_control:
            note(
                f"access.load_control is off in {self.scenario.name!r}, but Mission-v2's built-in "
                "controller bars under every action"
            )

    @property
    def info_keys(self) -> tuple[str, ...]:
        return ("return", *super().info_keys)
