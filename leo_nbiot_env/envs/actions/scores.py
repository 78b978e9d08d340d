"""The actions that rank the candidates by their features."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.maths import exp2
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.actions import features
from leo_nbiot_env.envs.parts import Action, Observation, as_action
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.schedulers import scorer
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.standard import BLOCK_BITS, MAX_MCS, RU_SUBFRAMES
from leo_nbiot_env.state import Stage, State, new_scoring
from leo_nbiot_env.state.summary import AT, CANDIDATE_FEATURES
from leo_nbiot_env.world.building import build_world, largest_sizes

MAX_OCTAVES = 8.0  # of profit, for a feature of 1
_UNLISTED = 2.0**-20  # the profit per subframe below which the candidates off a shortlist lie
_MOST_LISTED = 1 << 20


@stage
def _profits_by_coefficients(state: State) -> None:
    scoring, count = state.scoring, state.run.candidates
    for row in range(count):
        scoring.score[row] = 0
    for feature in range(len(state.action)):
        octaves = f32(MAX_OCTAVES * min(max(state.action[feature], -1.0), 1.0))
        for row in range(count):
            scoring.score[row] += octaves * scoring.features[feature, row]
    for row in range(count):
        state.table.profit[row] = scoring.fair_rate_profit[row] * exp2(scoring.score[row])


@stage
def _profits_by_scores(state: State) -> None:
    """Scores below -1 are those of the candidates that a shortlist left out, less 2."""
    table = state.table
    for row in range(state.run.candidates):
        score = np.float64(state.scoring.score[row])
        worth = 1 + score + _UNLISTED if score >= -1 else (score + 3) * (_UNLISTED / 2)
        table.profit[row] = worth * table.subframes[row]


def checked_shortlist(shortlist: object) -> int | None:
    return None if shortlist is None else whole_number("shortlist", shortlist, 1, _MOST_LISTED)


def least_shortlist(scenario: Scenario) -> int:
    """Return the shortest list that shows more candidates than a phase of this scenario can grant.

    That is if each grant is short: one resource unit for tiny packets, and else two.
    """
    world, radio = build_world(scenario), scenario.widest_radio
    units = 1 if world.fixed.traffic.mean_packet_bits <= BLOCK_BITS[MAX_MCS, 0] else 2
    fitting = radio.beam_subcarriers * (
        radio.phase_subframes // (units * RU_SUBFRAMES * radio.stretch)
    )
    return min(fitting, 2 * (radio.grants_per_phase or fitting), largest_sizes(scenario)[0])


class _ByFeatures(Action):
    """It keeps the table of features, and the ledger behind it."""

    time_shares = "marginal"

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        state, rows = simulator.state, len(simulator.state.table.device)
        state.scoring = new_scoring(len(CANDIDATE_FEATURES), rows, simulator.world.devices)

    def restart(self, state: State) -> None:
        clear(state.scoring.ledger)
        state.scoring.known_satisfaction.fill(0)

    def after_opening(self, model: Model) -> list[Stage]:
        return features.describe()

    def after_packing(self, model: Model) -> list[Stage]:
        return [features.note_reports]

    def table(self) -> Array:
        """(features, candidates)"""
        state = self.simulator.state
        return state.scoring.features[:, : state.run.candidates]


class Coefficients(_ByFeatures):
    """Each of a candidate's features has a coefficient, in a score that scales its profit."""

    names = CANDIDATE_FEATURES

    def stages(self, model: Model) -> list[Stage]:
        return [_profits_by_coefficients]


class Scores(_ByFeatures):
    """This is a score for each candidate or, with a shortlist, for only so many of the best."""

    def __init__(self, shortlist: int | None = None) -> None:
        self.shortlist = checked_shortlist(shortlist)
        self.listed: Array = np.zeros(0, np.intp)  # the candidates that were last observed

    def rows(self, scenario: Scenario) -> int:
        return self.shortlist or largest_sizes(scenario)[0]

    def space(self, scenario: Scenario) -> spaces.Box:
        if (rows := self.rows(scenario)) < (least := least_shortlist(scenario)):
            note(_too_short(rows, scenario, f"shortlist={least} or more"))
        return spaces.Box(-1, 1, (rows,), np.float32)

    def list_candidates(self) -> Array:
        """Choose those that the next action scores, and return their columns of the table."""
        table = self.table()
        if self.shortlist is None:
            self.listed = np.arange(table.shape[1])
            return table
        self.listed = _highest(table[AT.fair_rate], self.shortlist)
        return table[:, self.listed]

    def take(self, action: Any) -> None:
        if type(self.env.parts.observation).read is Observation.read:  # which has listed none
            self.list_candidates()
        scores = as_action(action, self.env.action_shape)[: len(self.listed)]
        if not np.isfinite(scores).all():
            row = np.isfinite(scores).argmin()
            raise InputError(
                f"the action must be finite, not NaN or infinite: [{row}] is {scores[row]}"
            )
        scoring, count = self.simulator.state.scoring, self.simulator.state.run.candidates
        if len(scores) < count:
            scoring.score[:count] = np.minimum(scoring.features[AT.fair_rate, :count], 0.999) - 2
        scoring.score[self.listed] = np.clip(scores, -1, 1)

    def stages(self, model: Model) -> list[Stage]:
        return [_profits_by_scores]

    def why_idle(self) -> str | None:
        scenario, granted = self.simulator.scenario, self.simulator.state.totals.granted
        rows = self.env.action_shape[0]
        if granted >= rows * self.env.steps_taken and rows >= least_shortlist(scenario):
            return _too_short(rows, scenario, "a longer one")
        return super().why_idle()


class ScoresByNetwork(_ByFeatures):
    """The action is empty: a `Scorer` acts within the step, so no table crosses into Python."""

    parameters: Array  # of `Scorer.packed`; new ones hold from the next episode on

    def restart(self, state: State) -> None:
        super().restart(state)
        state.scoring.scorer = self.parameters
        state.scoring.scorer_work = scorer.new_work(self.parameters)

    def stages(self, model: Model) -> list[Stage]:
        return [scorer.score_within, _profits_by_scores]


def _too_short(shortlist: int, scenario: Scenario, remedy: str) -> str:
    return (
        f"a phase of {scenario.name!r} can grant more devices than the shortlist of {shortlist} "
        "shows. All that it shows are then served whatever their scores, and the action does not "
        f"matter: use no shortlist, or {remedy}"
    )


def _highest(values: Array, count: int) -> Array:
    """Return the places of the highest values, from the top, with ties to the earlier."""
    least = np.partition(values, -count)[-count] if count < len(values) else -np.inf
    near = np.flatnonzero(values >= least)
    return near[np.argsort(-values[near], kind="stable")[:count]]
