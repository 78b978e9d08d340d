"""The whole of a step, as the list of its stages. Start reading here."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from leo_nbiot_env.compiled import programs
from leo_nbiot_env.compiled.programs import Program, run_program, stage
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.steps import EachDecision, EachPeriod, add_rewards, count_phase
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.simulator import Model, objectives, phase
from leo_nbiot_env.state import Stage, State

# This takes the stages of a phase and those of the episode's last, and returns a step's.
Repeat: TypeAlias = Callable[[list[Stage], list[Stage]], list[Stage]]


class Stages(NamedTuple):
    start: list[Stage]  # up to the first observation
    step: list[Stage]
    last_step: list[Stage]


def step_stages(
    parts: Parts,
    model: Model,
    scheduler: str | Scheduler | None,
    repeat: Repeat,
    watch: Sequence[Stage] = (),
    is_observed: bool = True,
) -> Stages:
    """List what happens from an action to the next observation. `watch` ends each phase."""
    action, reward, length = parts.action, parts.reward, parts.step
    begin = [
        *[_clip_action] * action.is_clipped,
        *length.begin(),
        *parts.hooks("before_step", model),
    ]

    price = action.all_stages(model, _check_profits)
    share_time = action.share_time() if scheduler else []
    pack = phase.pack_phase(model.scenario, scheduler) if scheduler else []
    transmit = [*parts.hooks("after_packing", model), *phase.close_phase(model)]
    transmit += [count_phase] * isinstance(length, EachPeriod) + parts.hooks("after_sending", model)
    serve = [*price, *share_time, *pack, *transmit]

    find_candidates = [*phase.open_phase(model), *parts.hooks("after_opening", model)]
    finish = [*phase.close_episode(model), *parts.hooks("after_opening", model)]
    plain_reward = objectives.plain_reward(model.objective)
    give_reward = [plain_reward, *reward.all_stages(model, _check_reward)]
    observe = parts.observation.all_stages(model, _check_observation) if is_observed else []

    if isinstance(length, EachPeriod):  # the agent acts before the candidates are known
        kpis = phase.write_kpis(model)
        one_phase = [*find_candidates, *serve, *([*kpis, plain_reward, *watch] if watch else [])]
        give_reward.insert(1, objectives.write_return)
        conclude = [*kpis, *give_reward, *observe]
        phases = repeat(one_phase, [*one_phase, *phase.close_episode(model)])
        step = [*begin, *phases, *conclude, _count_step]
        return Stages(conclude, step, step)

    # Otherwise a phase is served, and the next one's candidates are found for the agent to see.
    start = [*find_candidates, *give_reward, *observe]
    one_phase, last_phase = ([*serve, *then, *give_reward] for then in (find_candidates, finish))
    if isinstance(length, EachDecision):
        phases = repeat([*one_phase, add_rewards, *watch], [*last_phase, add_rewards, *watch])
        step = [*begin, *phases, *observe, _count_step]
        return Stages(start, step, step)
    conclude = [*observe, *watch, _count_step]  # a step of one phase, as in Weights-v0
    return Stages(start, [*begin, *one_phase, *conclude], [*begin, *last_phase, *conclude])


def repeat_on(state: State, each: list[Stage], last: list[Stage]) -> list[Stage]:
    """Return the stage that runs a step's phases on this state, up to its `stop_step`."""
    one_phase, last_phase = Program(each, state), Program(last, state)
    if not one_phase.needs_python and not last_phase.needs_python:
        state.loop.phase_stages = one_phase.for_compiled_code
        state.loop.last_stages = last_phase.for_compiled_code
        return [_run_phases]

    def run_phases(state: State) -> None:
        while state.run.step < state.run.stop_step:
            (last_phase if state.run.step + 1 == state.settings.steps else one_phase).run()

    return [run_phases]


@stage
def _run_phases(state: State) -> None:
    while state.run.step < state.run.stop_step and not state.status[0]:
        is_last = state.run.step + 1 == state.settings.steps
        run_program(state.loop.last_stages if is_last else state.loop.phase_stages, state)


@stage
def _count_step(state: State) -> None:
    state.outcome.steps += 1
    state.outcome.reward_sum += state.outcome.reward


@stage
def _clip_action(state: State) -> None:
    for place in range(len(state.action)):
        state.action[place] = min(max(state.action[place], -1.0), 1.0)


@stage
def _check_profits(state: State) -> None:
    for row in range(state.run.candidates):
        if not 0 <= state.table.profit[row] < math.inf:
            state.status[0] = programs.BAD_PROFIT


@stage
def _check_observation(state: State) -> None:
    for value in state.observation:
        if not math.isfinite(value):
            state.status[0] = programs.BAD_FEATURE


@stage
def _check_reward(state: State) -> None:
    if not math.isfinite(state.outcome.reward):
        state.status[0] = programs.BAD_REWARD
