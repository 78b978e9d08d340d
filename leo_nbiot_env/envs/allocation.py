"""The environment whose action is the schedule itself."""

from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.base import PhaseEnv, Step, as_action
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import whole_numbers
from leo_nbiot_env.simulator.core import REAL_COLUMNS
from leo_nbiot_env.standard import MAX_BLOCK_BITS, MAX_MCS, RU_COUNTS, RU_SUBFRAMES, SUBCARRIERS
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.building import World, build_world, largest_sizes

_MAX_BITS = 2.0**53


@stage
def _repair(state: State) -> None:
    """Withdraw, in table order, each grant that would overrun the phase or the downlink."""
    run, table, ends = state.run, state.table, state.work.lane_ends
    group, latest_end, run.withdrawn, left = -1, 0, 0, state.settings.most_grants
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
            run.withdrawn += 1
        else:
            ends[lane] += table.subframes[row]
            latest_end, left = max(latest_end, ends[lane]), left - 1


def _longest(world: World) -> int:
    return int(world.fixed.radio.formats["subframes"].max(initial=RU_COUNTS[-1] * RU_SUBFRAMES))


def _sizes(scenario: Scenario) -> tuple[int, ...]:
    """All that the spaces depend on."""
    world, radio = build_world(scenario), scenario.radio
    grid = (radio.phase_subframes, radio.beam_subcarriers, radio.grants_per_phase or 0)
    return (
        *largest_sizes(scenario),
        scenario.groups,
        _longest(world),
        *grid,
        bool(scenario.downlink),
    )


class AllocationEnv(PhaseEnv):
    """Give each candidate a subcarrier, or none.

    ## Observation
    A `Dict`. The candidate table has a fixed number of rows, in order of Doppler group. `mask`
    is 1 on the rows in use, which come first, and the other rows hold 0.

    | Key | Meaning |
    |---|---|
    | `device`, `group` | the device's number and Doppler group |
    | `mcs`, `best_mcs` | its MCS now, and at its best in this pass |
    | `time_left` | its time left in the beam, over the time to cross a diameter |
    | `buffer_bits`, `sent_bits` | what it holds, and what it has delivered so far |
    | `subframes`, `bits` | the length of its grant, and what that would deliver |
    | `limits` | the phase's subframes for data, and its subcarriers |
    | `most_grants` | only with `radio.grants_per_s`: how many grants a phase may have |
    | `grant_price`, `downlink_left` | only with `[downlink]`: its subframes for a grant; for all |
    | `summary` | the observation of Weights-v0 |

    ## Action
    `MultiDiscrete`: for each row a subcarrier, or the number of subcarriers for no grant. Masked
    rows are ignored. Groups send one after another, each for as long as its fullest subcarrier.

    An action that needs more than the phase is repaired: going down the table, a grant is
    withdrawn if it would end after the phase or overspend the downlink, given those kept.
    `info["repaired"]` counts the grants withdrawn in this step.

    See `PhaseEnv` for the arguments, the reward and the episode's end.
    """

    @takes_config
    def __init__(self, scenario: ScenarioSource | None = None, **arguments: Any) -> None:
        if "scheduler" in arguments:
            raise InputError("Allocation-v0 takes no scheduler: its action is the schedule")
        super().__init__(scenario=scenario, **arguments)
        world, radio = self._simulator.world, self.scenario.radio
        self._rows, devices = largest_sizes(self.scenario)
        self._highs = {
            "device": devices,
            "group": self.scenario.groups,
            "mcs": MAX_MCS,
            "best_mcs": MAX_MCS,
            "time_left": 1,
            "buffer_bits": _MAX_BITS,
            "sent_bits": _MAX_BITS,
            "subframes": _longest(world),
            "bits": MAX_BLOCK_BITS,
        }
        self._kinds: dict[str, Any] = {
            name: np.float32 if name in REAL_COLUMNS else np.int32 for name in self._highs
        }
        columns: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(0, high, (self._rows,), self._kinds[name])
            for name, high in self._highs.items()
        }
        columns["mask"] = spaces.MultiBinary(self._rows)
        limits = np.array([radio.phase_subframes, max(SUBCARRIERS, radio.beam_subcarriers)])
        columns["limits"] = spaces.Box(0, limits, (2,), np.int32)
        if most_grants := radio.grants_per_phase:
            columns["most_grants"] = spaces.Box(0, most_grants, (1,), np.int32)
        if self.scenario.downlink:
            columns["grant_price"] = spaces.Box(0, downlink.OUT_OF_REACH, (self._rows,), np.int32)
            columns["downlink_left"] = spaces.Box(0, np.iinfo(np.int32).max, (1,), np.int32)
        columns["summary"] = spaces.Box(0, 1, (len(self.features),), np.float32)
        self.observation_space = spaces.Dict(columns)
        self.action_space = spaces.MultiDiscrete(np.full(self._rows, radio.beam_subcarriers + 1))

    def _check_scenario(self, scenario: Scenario) -> None:
        sizes = _sizes(scenario)
        if hasattr(self, "_rows") and sizes != _sizes(self.scenario):
            raise InputError("this scenario needs other spaces than the env has: make a new env")

    def _scheduling(self) -> list[Stage]:
        return [_repair]

    def _observe(self) -> dict[str, Array]:
        run, observation = self._simulator.state.run, {}
        for name in self._highs:
            column = self._simulator.column(name)
            observation[name] = np.zeros(self._rows, self._kinds[name])
            observation[name][: len(column)] = column
        observation["mask"] = np.zeros(self._rows, np.int8)
        observation["mask"][: run.candidates] = 1
        if most_grants := self._simulator.scenario.radio.grants_per_phase:
            observation["most_grants"] = np.array([most_grants], np.int32)
        if self._simulator.scenario.downlink:
            state, prices = self._simulator.state, np.zeros(self._rows, np.int32)
            downlink.write_first_grant_subframes(state, prices)
            left = state.downlink.budget.each_phase - state.downlink.budget.spent
            observation |= {"grant_price": prices, "downlink_left": np.array([left], np.int32)}
        limits = (run.data_subframes, self.scenario.radio.beam_subcarriers)
        return {**observation, "limits": np.array(limits, np.int32), "summary": super()._observe()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        return observation, {**info, "repaired": 0}

    def step(self, action: Any) -> Step:
        if not self._steps_left:
            self._refuse_idle_step()
        none, column = self.scenario.radio.beam_subcarriers, self._simulator.column
        name = f"the action's subcarriers ({none} for no grant)"
        chosen = whole_numbers(name, as_action(action, (self._rows,)), 0, none)
        schedule = column("subcarrier")
        schedule[:] = np.where(chosen == none, -1, chosen)[: len(schedule)]
        observation, reward, terminated, truncated, info = self._advance()
        repaired = int(self._simulator.state.run.withdrawn)
        return observation, reward, terminated, truncated, {**info, "repaired": repaired}
