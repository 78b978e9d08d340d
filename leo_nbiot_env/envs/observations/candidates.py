"""Observations with a row for each candidate. The rows in use come first, and the rest hold 0."""

from typing import Any

import numpy as np
from gymnasium import spaces

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.scores import Scores
from leo_nbiot_env.envs.observations.summary import PhaseSummary
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.simulator.core import REAL_COLUMNS
from leo_nbiot_env.standard import MAX_BLOCK_BITS, MAX_MCS, RU_COUNTS, RU_SUBFRAMES, SUBCARRIERS
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES
from leo_nbiot_env.world.access import downlink
from leo_nbiot_env.world.building import build_world, largest_sizes

_MAX_BITS = 2.0**53


def _padded(values: Array, rows: int, kind: Any) -> Array:
    padded = np.zeros((*values.shape[:-1], rows), kind)
    padded[..., : values.shape[-1]] = values
    return padded


class CandidateTable(PhaseSummary):
    """It shows what the cell knows of each candidate, the phase's limits, and the summary."""

    def space(self, scenario: Scenario) -> spaces.Dict:
        (rows, devices), radio = largest_sizes(scenario), scenario.widest_radio
        lengths = build_world(scenario).fixed.radio.formats["subframes"]
        highs = {
            **{"device": devices, "group": scenario.groups, "mcs": MAX_MCS, "best_mcs": MAX_MCS},
            **{"time_left": 1, "buffer_bits": _MAX_BITS, "sent_bits": _MAX_BITS},
            "subframes": int(lengths.max(initial=RU_COUNTS[-1] * RU_SUBFRAMES)),
            "bits": MAX_BLOCK_BITS,
        }
        self._kinds: Any = {
            name: np.float32 if name in REAL_COLUMNS else np.int32 for name in highs
        }
        columns: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(0, high, (rows,), self._kinds[name]) for name, high in highs.items()
        }
        columns["mask"] = spaces.MultiBinary(rows)
        limits = np.array([radio.phase_subframes, max(SUBCARRIERS, radio.beam_subcarriers)])
        columns["limits"] = spaces.Box(0, limits, (2,), np.int32)
        if most_grants := radio.grants_per_phase:
            columns["most_grants"] = spaces.Box(0, most_grants, (1,), np.int32)
        if scenario.downlink:
            columns["grant_price"] = spaces.Box(0, downlink.OUT_OF_REACH, (rows,), np.int32)
            columns["downlink_left"] = spaces.Box(0, np.iinfo(np.int32).max, (1,), np.int32)
        return spaces.Dict(columns | {"summary": super().space(scenario)})

    def read(self) -> dict[str, Array]:
        simulator, rows = self.simulator, self.env.observation_space["mask"].n
        state, radio = simulator.state, simulator.scenario.radio
        table = {n: _padded(simulator.column(n), rows, kind) for n, kind in self._kinds.items()}
        table["mask"] = _padded(np.ones(state.run.candidates, np.int8), rows, np.int8)
        if most_grants := radio.grants_per_phase:
            table["most_grants"] = np.array([most_grants], np.int32)
        if simulator.scenario.downlink:
            table["grant_price"], budget = np.zeros(rows, np.int32), state.downlink.budget
            downlink.write_first_grant_subframes(state, table["grant_price"])
            table["downlink_left"] = np.array([budget.each_phase - budget.spent], np.int32)
        table["limits"] = np.array([state.run.data_subframes, radio.beam_subcarriers], np.int32)
        return table | {"summary": super().read()}


class CandidateFeatures(PhaseSummary):
    """This is the features of each candidate that the action `Scores` lists, and the summary."""

    def _scores(self) -> Scores:
        if not isinstance(self.env.parts.action, Scores):
            raise InputError("the observation CandidateFeatures goes with the action Scores")
        return self.env.parts.action

    def space(self, scenario: Scenario) -> spaces.Dict:
        rows = self._scores().rows(scenario)
        columns: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(-1, 1, (rows,), np.float32) for name in CANDIDATE_FEATURES
        }
        columns["mask"] = spaces.MultiBinary(rows)
        return spaces.Dict(columns | {"summary": super().space(scenario)})

    def read(self) -> dict[str, Array]:
        listed, rows = self._scores().list_candidates(), self.env.action_shape[0]
        table = dict(zip(CANDIDATE_FEATURES, _padded(listed, rows, np.float32), strict=True))
        mask = _padded(np.ones(listed.shape[1], np.int8), rows, np.int8)
        return table | {"mask": mask, "summary": super().read()}
