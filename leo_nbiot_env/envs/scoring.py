"""Scoring-v0 and Priority-v0, which rank the candidates by their features."""

from typing import Any

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.actions.scores import Coefficients, Scores, ScoresByNetwork
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.observations import CandidateFeatures, PhaseSummary
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards import PlainReward
from leo_nbiot_env.envs.spec import takes_config
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES


class _WithFeatures(PhaseEnv):
    parts: Any
    candidate_features = CANDIDATE_FEATURES

    def feature_table(self) -> dict[str, Array]:
        """Return the features by name, with a row for each of `candidates()`."""
        return dict(zip(CANDIDATE_FEATURES, self.parts.action.table().copy(), strict=True))


class ScoringEnv(_WithFeatures):
    """Set the coefficients of a score over each candidate's features; a knapsack scheduler packs.

    ## Action
    `Box(-1, 1, (20,))`, a value for each of `env.unwrapped.candidate_features`. A candidate's
    profit is `fair-rate`'s times 2^(8 · action · features), so the zero action is `fair-rate`.
    Values outside the box are clipped. Time is shared by the best candidates' needs.

    ## Observation
    The summary of Weights-v0. `env.unwrapped.feature_table()` shows the candidates' features.

    See `PhaseEnv` for the other arguments, the reward and the episode's end.
    """

    parts = Parts(Coefficients(), PhaseSummary(), PlainReward())


class PriorityEnv(_WithFeatures):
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

    See `PhaseEnv` for the other arguments, the reward and the episode's end.
    """

    parts: Any = Parts(Scores(), CandidateFeatures(), PlainReward())
    own_defaults = {**PhaseEnv.own_defaults, "shortlist": None}  # noqa: RUF012

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        shortlist: int | None = None,
        **arguments: Any,
    ) -> None:
        if shortlist is not None:
            self.parts = self.parts._replace(action=Scores(shortlist))
        super().__init__(scenario=scenario, **arguments)

    @property
    def shortlist(self) -> int | None:
        return self.parts.action.shortlist

    def listed(self) -> Array:
        """For each row in use, return its place in `candidates()`."""
        return self.parts.action.listed.copy()


class SelfScoringEnv(_WithFeatures):
    """Priority-v0 with the agent inside. It gives the same results several times as fast."""

    parts = Parts(ScoresByNetwork(), PhaseSummary(), PlainReward())
