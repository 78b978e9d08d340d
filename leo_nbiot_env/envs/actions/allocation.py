"""The action that is the schedule itself."""

from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Action, as_action
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers.checks import whole_numbers
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.building import largest_sizes


@stage
def _repair(state: State) -> None:
    """Withdraw, in table order, each grant that would overrun the phase or the downlink."""
    run, table, ends = state.run, state.table, state.work.lane_ends
    group, latest_end, state.outcome.repaired, left = -1, 0, 0, state.settings.most_grants
    for row in range(run.candidates):
        lane = table.subcarrier[row]
        if lane < 0:
            continue
        if table.group[row] != group:
            group = table.group[row]
            for other in range(state.settings.subcarriers):
                ends[other] = latest_end
        fits = ends[lane] + table.subframes[row] <= run.data_subframes and left > 0
        if not (fits and downlink.try_to_spend(state, downlink.first_grant_subframes(state, row))):
            table.subcarrier[row] = -1
            state.outcome.repaired += 1
        else:
            ends[lane] += table.subframes[row]
            latest_end, left = max(latest_end, ends[lane]), left - 1


class Schedule(Action):
    """This is a subcarrier for each candidate, or their number for no grant.

    Where the carriers are drawn, a subcarrier that this mission lacks is no grant either.
    """

    uses_scheduler = False

    def space(self, scenario: Scenario) -> spaces.MultiDiscrete:
        rows = largest_sizes(scenario)[0]
        return spaces.MultiDiscrete(np.full(rows, scenario.widest_radio.beam_subcarriers + 1))

    def take(self, action: Any) -> None:
        none = self.simulator.scenario.radio.beam_subcarriers
        name = f"the action's subcarriers ({none} for no grant)"
        most = self.env.action_space.nvec[0] - 1
        chosen = whole_numbers(name, as_action(action, self.env.action_shape), 0, most)
        schedule = self.simulator.column("subcarrier")
        schedule[:] = np.where(chosen >= none, -1, chosen)[: len(schedule)]

    def stages(self, model: Model) -> list[Stage]:
        return [_repair]

    def why_idle(self) -> None:
        """Without a grant, nothing is sent."""
