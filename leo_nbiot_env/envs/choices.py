"""The arguments that choose an env's parts: `decisions`, `observation` and `reward`."""

from leo_nbiot_env.envs.observations.progress import Progress
from leo_nbiot_env.envs.observations.summary import PhaseSummary
from leo_nbiot_env.envs.parts import EachPhase, Parts, Reward
from leo_nbiot_env.envs.rewards.lead import Lead
from leo_nbiot_env.envs.rewards.over_constant import OverConstant
from leo_nbiot_env.envs.rewards.plain import PlainReward, VectorReward
from leo_nbiot_env.envs.steps import EachDecision
from leo_nbiot_env.errors import InputError, unknown


def _check_can_hold(parts: Parts, argument: str) -> None:
    if not parts.is_flat or type(parts.step) not in (EachPhase, EachDecision):
        raise InputError(
            f"{argument} is for an env whose step is a phase and whose action is a vector, such as "
            "Weights-v0, Control-v0 or Scoring-v0"
        )


def with_arguments(parts: Parts, decisions: int | None, observation: str | None) -> Parts:
    """Return an id's parts with the step and the observation that are asked for."""
    if decisions is not None:
        _check_can_hold(parts, "decisions")
        parts = parts._replace(step=EachDecision(decisions))
    if observation not in (None, "summary", "progress"):
        raise InputError(unknown("observation", observation, ["summary", "progress"]))
    if observation is not None:
        _check_can_hold(parts, f"observation={observation!r}")
        summary = parts.observation if isinstance(parts.observation, PhaseSummary) else None
        chosen = Progress() if observation == "progress" else summary or PhaseSummary()
        parts = parts._replace(observation=chosen)
    return parts


def reward_part(parts: Parts, reward: str | Reward | None) -> Reward:
    """Return the part that gives `reward`. None stands for the id's own."""
    if reward is None or isinstance(reward, Reward):
        return reward or parts.reward
    if isinstance(parts.reward, Lead):
        return Lead(parts.reward.constant, reward)
    if reward == "plain":
        return VectorReward() if parts.reward.is_vector else PlainReward()
    if reward != "lead":
        hint = " A reward of your own is an object of a subclass of Reward."
        raise InputError(unknown("reward", reward, ["plain", "lead"]) + hint)
    _check_can_hold(parts, 'reward="lead"')
    if type(parts.reward) not in (PlainReward, VectorReward):
        raise InputError(
            "reward=\"lead\" is a lead in the objective's reward, and would replace this env's own "
            f"{type(parts.reward).__name__}: leave it out"
        )
    return OverConstant(parts.reward.is_vector)
