"""What an env keeps when a step holds its action for many phases, or has its lead as its reward."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Record, Struct


class Decision(Record):
    """This is the step that is under way."""

    count: int  # of the steps in an episode
    taken: int
    reward: float  # of its phases so far
    kpi_rewards: Annotated[Array, "f8", 3]
    is_measuring: bool  # the constant is playing, and its rewards go into the baseline


class DecisionState(Struct):
    now: Decision
    baseline: Annotated[Array, "f8", 2]  # (phases + 1, 3): what the constant earns for each KPI


class PhaseLoop(Struct):
    """These are the addresses of the stages that a step of many phases repeats."""

    phase_stages: Annotated[Array, "i8"]
    last_stages: Annotated[Array, "i8"]  # of the episode's last phase
