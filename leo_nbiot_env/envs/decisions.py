"""A step that holds its action for an equal share of the episode's phases, like frame skipping."""

from leo_nbiot_env.compiled.programs import Nest, Program, run_program, stage
from leo_nbiot_env.envs.parts import EachPhase, Stages, check_observation
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.state import Stage, State


@stage
def _begin_decision(state: State) -> None:
    now = state.decisions.now
    now.taken += 1
    now.stop_step, now.reward = now.taken * state.settings.steps // now.count, 0.0
    for kpi in range(3):
        now.kpi_rewards[kpi] = 0.0


@stage
def _add_rewards(state: State) -> None:
    """After each phase, the outcome has the sum of the step's rewards so far."""
    now, outcome = state.decisions.now, state.outcome
    now.reward = outcome.reward = now.reward + outcome.reward
    for kpi in range(3):
        now.kpi_rewards[kpi] += outcome.kpi_rewards[kpi]
        outcome.kpi_rewards[kpi] = now.kpi_rewards[kpi]


@stage
def _hold_action(state: State) -> None:
    decisions = state.decisions
    while state.run.step < decisions.now.stop_step:
        is_last = state.run.step + 1 == state.settings.steps
        run_program(decisions.last_stages if is_last else decisions.phase_stages, state)


class _HeldPhases(Nest[State]):
    """The phases of one step. The episode's last phase has stages of its own."""

    def bound(self, state: State) -> Stage:
        phase, last = (Program(stages, state) for stages in self.lists)
        if phase.addresses is not None and last.addresses is not None:
            state.decisions.phase_stages = phase.addresses
            state.decisions.last_stages = last.addresses
            return _hold_action

        def hold_action(state: State) -> None:
            while state.run.step < state.decisions.now.stop_step:
                (last if state.run.step + 1 == state.settings.steps else phase).run()

        return hold_action


class EachDecision(EachPhase):
    """An episode has `decisions` steps. Each pays the sum of the rewards of its phases."""

    def __init__(self, decisions: int) -> None:
        self.decisions = whole_number("decisions", decisions, 1, 2**31)

    def attach(self, simulator: Simulator) -> None:
        super().attach(simulator)
        if self.decisions > simulator.steps:
            raise InputError(
                f"decisions is {self.decisions:,}, and an episode of {simulator.scenario.name!r} "
                f"has only {simulator.steps:,} phases"
            )

    def restart(self, state: State) -> None:
        state.decisions.now.count, state.decisions.now.taken = self.decisions, 0

    @property
    def count(self) -> int:
        return self.decisions

    @property
    def taken(self) -> int:
        return int(self.simulator.state.decisions.now.taken)

    def stages(self, model: Model, paying: list[Stage], watching: list[Stage]) -> Stages:
        observation = self.env.parts.observation
        observing = observation.checked_stages(model, check_observation)
        sending, booking = self._sending(model), [*paying, _add_rewards, *watching]
        phases = _HeldPhases(
            [*sending, *self._opening(model), *booking], [*sending, *self._ending(model), *booking]
        )
        acting: list[Stage] = [_begin_decision, *self._hooks("before_step", model), phases]
        return Stages(
            [*self._opening(model), *paying, *observing],
            [*acting, *observing],
            [*acting, *observation.last_stages(model)],
        )
