"""Mission-v0: in each phase the agent sets a satellite's access, and ranks its candidates."""

from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.earlier.mission_v0.action import AccessAndRanking
from leo_nbiot_env.envs.earlier.mission_v0.observation import LoadAhead
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards import PlainReward


class MissionEnv(PhaseEnv):
    """One step is one satellite's data phase. Decide who may connect, and who is served first.

    By default it takes `regions`, or your own orbits or fleet with `iot-ntn@0.3`, under the
    service objective. A scenario whose random access is not `model = "standard"` gets that model.
    `env.unwrapped.satellite` says which satellite acts.

    ## Action
    `Box(-1, 1, (11,))`, named by `env.unwrapped.controls`. The first seven are rounded to values
    that NB-IoT can signal, and are for this satellite's next phase. Of those, Qrxlevmin and
    the periods change only when a modification period begins. Values outside the box are clipped.

    | Place | Control | At -1, 0 and 1 |
    |---|---|---|
    | 0 | Qrxlevmin | none; half way in; only the middle of the beam |
    | 1 | the access classes that are barred | none; none; 127 of 128, over the phases |
    | 2 | the longest back-off | 0; 8.192 s; 524.288 s |
    | 3 | the CE levels that are barred | none; none (one from 1/3); two (from 2/3) |
    | 4-6 | each CE level's period | a quarter of the scenario's; that; four times that |
    | 7-10 | weights of rate, age, low energy and urgency | in the ranking of this phase |

    ## Observation
    `Box(0, 1, (31,))`, named by `env.unwrapped.features`: the preference, the satellite's own
    settings, its preambles and both links' use, the load ahead, and when the next pass comes.

    See `PhaseEnv` for the other arguments, the reward and the episode's end.
    """

    parts = Parts(AccessAndRanking(), LoadAhead(), PlainReward())
    default_objective = "service"

    @classmethod
    def default_scenario(cls, own_files: bool) -> str:
        return "iot-ntn-perfect" if own_files else "regions"
