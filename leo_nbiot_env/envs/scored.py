"""The environments whose action ranks the candidates by their features."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.maths import exp2
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs import features, observations, scorer
from leo_nbiot_env.envs.arguments import takes_config
from leo_nbiot_env.envs.base import Step, as_action
from leo_nbiot_env.envs.controlled import ScheduledEnv, WeightsEnv
from leo_nbiot_env.envs.features import AT, CANDIDATE_FEATURES
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.simulator import Simulator, phase
from leo_nbiot_env.standard import BLOCK_BITS, MAX_MCS, RU_SUBFRAMES
from leo_nbiot_env.state import Stage, State, new_scoring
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
    """The shortest list that shows more candidates than a phase of this scenario can grant.

    That is if each grant is short: one resource unit for tiny packets, and else two.
    """
    world, radio = build_world(scenario), scenario.radio
    units = 1 if world.fixed.traffic.mean_packet_bits <= BLOCK_BITS[MAX_MCS, 0] else 2
    fitting = radio.beam_subcarriers * (
        radio.phase_subframes // (units * RU_SUBFRAMES * radio.stretch)
    )
    return min(fitting, 2 * (radio.grants_per_phase or fitting), largest_sizes(scenario)[0])


class _Featured(ScheduledEnv):
    """Keeps the table of features, and the ledger behind it."""

    candidate_features = CANDIDATE_FEATURES

    def _prepare(self, simulator: Simulator) -> None:
        state, rows = simulator.state, len(simulator.state.table.device)
        if not len(state.scoring.score):
            state.scoring = new_scoring(len(CANDIDATE_FEATURES), rows, simulator.world.devices)
        clear(state.scoring.ledger)
        state.scoring.known_satisfaction.fill(0)

    def _scheduling(self) -> list[Stage]:
        return [*super()._scheduling(), features.note_reports]

    def _observing(self) -> list[Stage]:
        return [observations.observe, *features.describe()]

    def feature_table(self) -> dict[str, Array]:
        """The features by name, with a row for each of `candidates()`."""
        state = self._simulator.state
        table = state.scoring.features[:, : state.run.candidates].copy()
        return dict(zip(CANDIDATE_FEATURES, table, strict=True))


class ScoringEnv(_Featured, WeightsEnv):
    """Set the coefficients of a score over each candidate's features; a knapsack scheduler packs.

    ## Action
    `Box(-1, 1, (20,))`, a value for each of `env.unwrapped.candidate_features`. A candidate's
    profit is `fair-rate`'s times 2^(8 · action · features), so the zero action is `fair-rate`.
    Values outside the box are clipped. Time is shared by the best candidates' needs.

    ## Observation
    The summary of Weights-v0. `env.unwrapped.feature_table()` shows the candidates' features.

    See `WeightsEnv` for `scheduler`, and `PhaseEnv` for the other arguments, the reward and the
    episode's end.
    """

    action_size = len(CANDIDATE_FEATURES)

    def _pricing(self) -> list[Stage]:
        return [_profits_by_coefficients, *phase.share_by_need()]


class PriorityEnv(_Featured):
    """Give each candidate a score; a knapsack scheduler serves the highest first.

    ## Observation
    A `Dict`: a column of the table under each name in `env.unwrapped.candidate_features`; `mask`,
    which is 1 on the rows in use; and the `summary` of Weights-v0. The rows in use come first,
    and the others hold 0.

    ## Action
    `Box(-1, 1, (rows,))`. A candidate's profit per subframe is 1 + its score, and time is shared
    by the best candidates' needs, so every action gives a feasible schedule. Values outside the
    box are clipped, masked rows are ignored, and ties go to the earlier of `candidates()`.

    ## Arguments
    `shortlist`: show only this many candidates, the best by `fair-rate` first. The others get what
    time is left, in `fair-rate`'s order. The spaces are then the same in every scenario. Without
    it, the rows are those of `candidates()`; `listed()` gives the link between the two.
    A list that is shorter than a phase's grants leaves the action without effect, and gets a
    warning.

    See `WeightsEnv` for `scheduler`, and `PhaseEnv` for the other arguments, the reward and the
    episode's end.
    """

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        shortlist: int | None = None,
        **arguments: Any,
    ) -> None:
        self._shortlist = shortlist = checked_shortlist(shortlist)
        super().__init__(scenario=scenario, **arguments)
        self._rows = rows = shortlist or largest_sizes(self.scenario)[0]
        self._listed: Array = np.zeros(0, np.intp)
        self.action_space = spaces.Box(-1, 1, (rows,), np.float32)
        columns: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(-1, 1, (rows,), np.float32) for name in CANDIDATE_FEATURES
        }
        columns["mask"] = spaces.MultiBinary(rows)
        columns["summary"] = spaces.Box(0, 1, (len(self.features),), np.float32)
        self.observation_space = spaces.Dict(columns)

    @property
    def shortlist(self) -> int | None:
        return self._shortlist

    def _check_scenario(self, scenario: Scenario) -> None:
        super()._check_scenario(scenario)
        rows = self._shortlist or largest_sizes(scenario)[0]
        if rows != getattr(self, "_rows", rows):
            raise InputError(
                "this scenario needs other spaces than the env has: make a new env, or use a "
                "shortlist"
            )
        if rows < (least := least_shortlist(scenario)):
            warnings.warn(_too_short(rows, scenario, f"shortlist={least} or more"), stacklevel=1)

    def _doubt(self) -> str | None:
        scenario, granted = self._simulator.scenario, self._simulator.state.totals.granted
        if granted >= self._rows * self.steps_taken and self._rows >= least_shortlist(scenario):
            return _too_short(self._rows, scenario, "a longer one")
        return super()._doubt()

    def _pricing(self) -> list[Stage]:
        return [_profits_by_scores, *phase.share_by_need()]

    def listed(self) -> Array:
        """For each row in use, its place in `candidates()`."""
        return self._listed.copy()

    def _observe(self) -> dict[str, Array]:
        state, rows = self._simulator.state, self._rows
        columns = state.scoring.features[:, : state.run.candidates]
        if self._shortlist is None:
            self._listed = np.arange(columns.shape[1])
        else:
            self._listed = _highest(columns[AT.fair_rate], rows)
            columns = columns[:, self._listed]
        table, mask = np.zeros((len(columns), rows), np.float32), np.zeros(rows, np.int8)
        table[:, : len(self._listed)], mask[: len(self._listed)] = columns, 1
        named = dict(zip(CANDIDATE_FEATURES, table, strict=True))
        return {**named, "mask": mask, "summary": super()._observe()}

    def step(self, action: Any) -> Step:
        if not self._steps_left:
            self._refuse_idle_step()
        scores = as_action(action, (self._rows,))[: len(self._listed)]
        if not np.isfinite(scores).all():
            row = np.isfinite(scores).argmin()
            raise InputError(
                f"the action must be finite, not NaN or infinite: [{row}] is {scores[row]}"
            )
        state = self._simulator.state
        scoring, count = state.scoring, state.run.candidates
        if len(scores) < count:
            scoring.score[:count] = np.minimum(scoring.features[AT.fair_rate, :count], 0.999) - 2
        scoring.score[self._listed] = np.clip(scores, -1, 1)
        return self._advance()


def _too_short(shortlist: int, scenario: Scenario, remedy: str) -> str:
    return (
        f"a phase of {scenario.name!r} can grant more devices than the shortlist of {shortlist} "
        "shows. All that it shows are then served whatever their scores, and the action does not "
        f"matter: use no shortlist, or {remedy}"
    )


def _highest(values: Array, count: int) -> Array:
    """The places of the highest values, from the top, with ties to the earlier."""
    least = np.partition(values, -count)[-count] if count < len(values) else -np.inf
    near = np.flatnonzero(values >= least)
    return near[np.argsort(-values[near], kind="stable")[:count]]


class SelfScoringEnv(_Featured, WeightsEnv):
    """Priority-v0 with the agent inside: a `Scorer` acts within the step, and the action is empty.

    It gives the same results several times as fast, since no table crosses into Python.
    """

    action_size = 0
    parameters: Array  # of `Scorer.packed`; new ones hold from the next episode on

    def _prepare(self, simulator: Simulator) -> None:
        super()._prepare(simulator)
        scoring = simulator.state.scoring
        scoring.scorer, scoring.scorer_work = self.parameters, scorer.new_work(self.parameters)

    def _pricing(self) -> list[Stage]:
        return [scorer.score_within, _profits_by_scores, *phase.share_by_need()]
