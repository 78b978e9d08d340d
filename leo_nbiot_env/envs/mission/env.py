"""The class of Mission-v0, and what Mission-v1 shares with it."""

import warnings
from typing import Any

import numpy as np

from leo_nbiot_env.compiled.records import Record, clear
from leo_nbiot_env.envs.controlled import WeightsEnv
from leo_nbiot_env.envs.mission import actions, almanac, outlook
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator import Simulator, phase
from leo_nbiot_env.standard import PERIODS_MS
from leo_nbiot_env.state import Stage, State


class StandardAccessEnv(WeightsEnv):
    """An env whose action sets the levers of the standard model of random access."""

    default_objective = "service"

    @classmethod
    def adapted(cls, scenario: Scenario) -> Scenario:
        if scenario.has_standard_access:
            return scenario
        changes: dict[str, Any] = {"model": "standard", "backoff_s": 8.192, "detection": "certain"}
        if access := scenario.access:
            warnings.warn(
                f'this env flies {scenario.name!r} with access.model = "standard" in place of '
                f'"{access.model}", so its results do not compare with other envs\' there',
                stacklevel=1,
            )
            apart_ms = 1000 * scenario.radio.slot_s / access.opportunities
        else:
            changes["preambles"], apart_ms = 12 * max(1, int(scenario.radio.width // 3)), 0
        # The default preambles take 25.6 ms, and so about a sixth of the time for data.
        apart_ms = max(apart_ms, 160_000 * scenario.radio.slot_s / scenario.radio.phase_subframes)
        changes["period_ms"] = next((one for one in PERIODS_MS if one >= apart_ms - 1e-6), apart_ms)
        return scenario.with_changes({"access": changes})

    def _doubt(self) -> None:
        """The levers matter however few the requests are."""


class MissionEnv(StandardAccessEnv):
    """One step is one satellite's data phase. Decide who may connect, and who is served first.

    By default it flies `regions`, or your own orbits or fleet with `iot-ntn-perfect`, under the
    service objective. A scenario whose random access is not `model = "standard"` gets that model.
    `env.unwrapped.satellite` says which satellite acts.

    ## Action
    `Box(-1, 1, (11,))`, named by `env.unwrapped.controls`. The first seven are rounded to values
    that NB-IoT can signal, and are for this satellite's next phase. Of those, the least power and
    the periods change only when a modification period begins. Values outside the box are clipped.

    | Place | Control | At -1, 0 and 1 |
    |---|---|---|
    | 0 | the least received power | none; half way in; only the middle of the beam |
    | 1 | the access classes that are barred | none; none; 127 of 128, over the phases |
    | 2 | the longest back-off | 0; 8.192 s; 524.288 s |
    | 3 | the coverage classes that are barred | none; none (one from 1/3); two (from 2/3) |
    | 4-6 | each coverage class's period | a quarter of the scenario's; that; four times that |
    | 7-10 | weights of rate, age, low energy and urgency | in the ranking of this phase |

    ## Observation
    `Box(0, 1, (31,))`, named by `env.unwrapped.features`: the preference, the satellite's own
    settings, its preambles and both links' use, the load ahead, and when the next pass comes.

    See `WeightsEnv` for `scheduler`, and `PhaseEnv` for the other arguments, the reward and the
    episode's end.
    """

    action_size, controls, features = len(actions.NAMES), actions.NAMES, outlook.FEATURES

    @classmethod
    def default_scenario(cls, own_files: bool) -> str:
        return "iot-ntn-perfect" if own_files else "regions"

    def _prepare(self, simulator: Simulator) -> None:
        simulator.state.mission.served_s = np.zeros(simulator.world.devices, np.float32)
        clear(simulator.state.mission.outlook)

    def _pricing(self) -> list[Stage]:
        return [actions.read_levers, actions.write_profits, *phase.share_by_need()]

    def _after_sending(self) -> list[Stage]:
        return [almanac.note_service]

    def _observing(self) -> list[Stage]:
        return [*self._observing_the_end(), almanac.forecast, outlook.observe_ahead]

    def _observing_the_end(self) -> list[Stage]:
        return [outlook.observe_settings, outlook.observe_load]

    def _observed(self, state: State) -> Record:
        return state.mission.outlook
