"""What an env keeps when a step holds its action for many phases, or is paid its lead."""

from typing import Annotated

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.records import Record, Struct


class Decision(Record):
    """The step that is under way."""

    count: int  # of the steps in an episode
    taken: int
    stop_step: int  # the first phase of the next step
    reward: float  # of its phases so far
    kpi_rewards: Annotated[Array, "f8", 3]
    is_measuring: bool  # the constant is playing, and its rewards go into the baseline


class DecisionState(Struct):
    now: Decision
    phase_stages: Annotated[Array, "i8"]  # the addresses of a phase's stages
    last_stages: Annotated[Array, "i8"]  # and of those of the episode's last phase
    baseline: Annotated[Array, "f8", 2]  # (phases + 1, 3): what the constant is paid for each KPI
