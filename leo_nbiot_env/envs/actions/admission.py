"""What the actions share that control access under the standard's model."""

import math
import warnings
from typing import Any

from leo_nbiot_env.compiled.jit import inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Action
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.standard import PERIODS_MS
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.periods import LEVELS
from leo_nbiot_env.world.access.cell.load_control import POWER_STEP_DB


@inline
def qrxlevmin_dbm(state: State, level: int) -> float:
    """0 is none, and the others are the highest legal values that let anybody in."""
    below_db = POWER_STEP_DB * (LEVELS - 1 - level)
    return float(state.cell.settings.strongest_dbm - below_db if level > 0 else -math.inf)


@stage
def write_profits(state: State) -> None:
    """The grants that carry the most bits for their time come first."""
    for row in range(state.run.candidates):
        state.table.profit[row] = state.table.bits[row]


class Admission(Action):
    """An action that decides who may connect."""

    time_shares = "marginal"
    rules = "simplified"  # that a scenario is given if it has another model of access

    def stages(self, model: Model) -> list[Stage]:
        return [write_profits]

    def doubt(self) -> None:
        """Access matters however few the requests are."""

    def adapted(self, scenario: Scenario) -> Scenario:
        if scenario.has_standard_access:
            return scenario
        changes: dict[str, Any] = {"model": "standard", "backoff_s": 8.192, "detection": "certain"}
        changes["rules"] = self.rules
        if access := scenario.access:
            warnings.warn(
                f'this env simulates {scenario.name!r} with access.model = "standard" in place of '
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
