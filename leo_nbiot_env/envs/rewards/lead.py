"""Mission-v2's reward: the growth of the lead over a constant action on the same packets.

    lead = standing − the constant's standing after as many steps
    standing = return so far + the reward that packets on board are expected to earn

What the beam passes over, and what the devices there hold, decides most of a step's reward. The
constant meets the same, so the lead leaves what the action did. The promise is 0 at the start and
at the end, and the constant's standing depends on no action. So an episode's rewards sum to its
return less a number that the seed fixes, times `LEAD_SCALE`.
"""

import copy

import numpy as np

from leo_nbiot_env.compiled.jit import compiled, inline
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import clear
from leo_nbiot_env.envs.parts import Reward
from leo_nbiot_env.envs.steps import EachPeriod
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.simulator import Model
from leo_nbiot_env.simulator.objectives import REWARD_SCALE
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.service import TIME_BINS
from leo_nbiot_env.world.outcome.deliveries import worth

# A step moves the lead by hundredths of a point, which the noise of a new critic would drown.
LEAD_SCALE = 100.0
_EFFICIENCY = 0.5  # that a packet on board is expected to have


@inline
def _promise(state: State, delay_s: float) -> float:
    weights, is_on_time = state.run.preference, delay_s <= state.service.settings.target_delay_s
    earned = weights[0] * is_on_time + weights[1] * worth(state, delay_s) + weights[2] * _EFFICIENCY
    return float(earned if delay_s <= state.traffic.deadline_s else 0.0)


@compiled
def _follow_packets(state: State) -> None:
    shaping, promises = state.periods.shaping, state.periods.promises
    ground, settings = state.ground, state.settings
    for number in range(shaping.journeys, ground.progress.journeys):
        journey = ground.journeys[number]
        if journey.ground_slot < len(promises):
            arrival_s = settings.head_start_s + (journey.ground_slot + 1) * settings.slot_s
            promised = _promise(state, arrival_s - journey.born_s)
            promises[journey.ground_slot] += promised
            shaping.promised += promised
    for slot in range(shaping.landed_slots, ground.progress.landed_slots):
        shaping.promised -= promises[slot]
    shaping.journeys, shaping.landed_slots = ground.progress.journeys, ground.progress.landed_slots


@stage
def _write_lead(state: State) -> None:
    """This runs once the plain reward is written."""
    periods, outcome, shaping = state.periods, state.outcome, state.periods.shaping
    shaping.standing = outcome.plain_return
    if (
        shaping.is_on
        and state.service.census.is_taken
        and periods.progress.taken
        and not outcome.ended
    ):
        _follow_packets(state)
        packets = max(state.service.census.packets[TIME_BINS - 1], 1.0)
        shaping.standing += REWARD_SCALE * shaping.promised / packets
    lead = shaping.scale * (shaping.standing - periods.baseline[periods.progress.taken])
    outcome.reward, shaping.lead = lead - shaping.lead, lead


class Lead(Reward):
    """This is the lead over the action `constant`, by default zeros, for steps of a period.

    The `form` `"shaped"` leaves out the constant, and `"plain"` the promises too. `"vector"`
    is the plain reward of each KPI.
    """

    forms = ("lead", "shaped", "plain", "vector")

    def __init__(self, constant: object = None, form: str = "lead") -> None:
        if form not in self.forms:
            raise InputError(unknown("reward", form, self.forms))
        self.constant, self.form, self.is_vector = constant, form, form == "vector"

    def stages(self, model: Model) -> list[Stage]:
        return [_write_lead]

    def restart(self, state: State) -> None:
        shaping = state.periods.shaping
        clear(shaping)
        shaping.is_on = self.form in ("lead", "shaped")
        shaping.scale = LEAD_SCALE if self.form == "lead" else 1.0
        state.periods.promises = np.zeros(len(state.ground.last_journey))

    def before_episode(self, rng: np.random.Generator) -> None:
        """Play the constant on the same packets."""
        state, step = self.simulator.state, self.env.parts.step
        if not isinstance(step, EachPeriod):
            raise InputError("the reward Lead goes with the step EachPeriod")
        state.periods.baseline = np.zeros(step.count + 1)
        if self.form == "lead":
            constant = np.zeros(self.env.action_shape) if self.constant is None else self.constant
            steps = self.env.play_unobserved(constant, copy.deepcopy(rng))
            state.periods.baseline = np.array([0, *(state.periods.shaping.standing for _ in steps)])
