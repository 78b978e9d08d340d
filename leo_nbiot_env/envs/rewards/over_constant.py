"""The reward `"lead"` of the ids whose step is a phase: the plain one, less that of a constant.

Most of a phase's reward comes from how far the run has come, and not from the action. The action
of zeros is played once, on a seed of its own, and what it got in each phase is taken off. That
depends on no action of the agent, so the best policy stays the same.
"""

from typing import Any

import numpy as np

from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.envs.parts import Reward
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.state import Stage, State

BASELINE_SEED = 2**39 - 1


@stage
def _subtract_baseline(state: State) -> None:
    run, outcome, baseline = state.run, state.outcome, state.decisions.baseline
    for kpi in range(3):
        if state.decisions.now.is_measuring:
            baseline[run.step, kpi] = outcome.kpi_rewards[kpi]
        outcome.kpi_rewards[kpi] -= baseline[run.step, kpi]
        outcome.reward -= run.preference[kpi] * baseline[run.step, kpi]


class OverConstant(Reward):
    """An episode's rewards sum to its return, less that of the action of zeros."""

    def __init__(self, is_vector: bool = False) -> None:
        self.is_vector = is_vector

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        simulator.state.decisions.baseline = np.zeros((simulator.steps + 1, 3))
        self._measured_for: Any = None

    def stages(self, model: Model) -> list[Stage]:
        return [_subtract_baseline]

    def before_episode(self, rng: np.random.Generator) -> None:
        env, now = self.env, self.simulator.state.decisions.now
        if self._measured_for != (self.simulator.model, env.scheduler):
            self._measured_for, now.is_measuring = None, True
            list(
                env.play_unobserved(
                    np.zeros(env.action_shape), np.random.default_rng(BASELINE_SEED)
                )
            )
            self._measured_for, now.is_measuring = (self.simulator.model, env.scheduler), False
