"""Allocation-v0, whose action is the schedule itself."""

from leo_nbiot_env.envs.actions import Schedule
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.observations import CandidateTable
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards import PlainReward


class AllocationEnv(PhaseEnv):
    """Give each candidate a subcarrier, or none.

    ## Observation
    A `Dict`. The candidate table has a fixed number of rows, in order of Doppler group. `mask`
    is 1 on the rows in use, which come first, and the other rows hold 0.

    | Key | Meaning |
    |---|---|
    | `device`, `group` | the device's number and Doppler group |
    | `mcs`, `best_mcs` | its MCS now, and at its best in this pass |
    | `time_left` | its time left in the beam, over the time to cross a diameter |
    | `buffer_bits`, `sent_bits` | what it holds, and what it has delivered so far |
    | `subframes`, `bits` | the length of its grant, and what that would deliver |
    | `limits` | the phase's subframes for data, and its subcarriers |
    | `most_grants` | only with `radio.grants_per_s`: how many grants a phase may have |
    | `grant_price`, `downlink_left` | only with `[downlink]`: its subframes for a grant; for all |
    | `summary` | the observation of Weights-v0 |

    ## Action
    `MultiDiscrete`: for each row a subcarrier, or the number of subcarriers for no grant. Masked
    rows are ignored. Groups send one after another, each for as long as its fullest subcarrier.

    An action that needs more than the phase is repaired: going down the table, a grant is
    withdrawn if it would end after the phase or overspend the downlink, given those kept.
    `info["repaired"]` counts the grants withdrawn in this step.

    See `PhaseEnv` for the arguments, the reward and the episode's end.
    """

    parts = Parts(Schedule(), CandidateTable(), PlainReward())

    @property
    def info_keys(self) -> tuple[str, ...]:
        return (*super().info_keys, "repaired")
