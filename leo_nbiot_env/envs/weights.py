"""Weights-v0, the paper's task, and the ids that add controls or rewards to it."""

from leo_nbiot_env.envs.actions import AccessControls, Weights, WiderControls
from leo_nbiot_env.envs.core import PhaseEnv
from leo_nbiot_env.envs.observations import AccessSummary, PhaseSummary
from leo_nbiot_env.envs.parts import Parts
from leo_nbiot_env.envs.rewards import PlainReward, VectorReward


class WeightsEnv(PhaseEnv):
    """Tune the paper's profit weights, phase by phase; a knapsack scheduler does the rest.

    ## Action
    `Box(-1, 1, (3,))`. Each value is moved to [0, 1], and the three are divided by their sum to
    give α (buffer), β (link) and γ (urgency), to six decimals. So -1 is a weight of 0, and
    all -1 means equal weights. Values outside the box are clipped.

    ## Observation
    `Box(0, 1, (23,))`, named by `env.unwrapped.features`.

    See `PhaseEnv` for the arguments, the reward and the episode's end.
    """

    parts = Parts(Weights(), PhaseSummary(), PlainReward())


class ControlEnv(WeightsEnv):
    """Set the paper's weights, and five controls that it lacks. The rest is as in `WeightsEnv`.

    ## Action
    `Box(-1, 1, (8,))`. With the last five at -1 this is Weights-v0. With u = (value + 1) / 2:

    | Place | Control | Range | Effect |
    |---|---|---|---|
    | 0-2 | α, β, γ | simplex | the paper's profit |
    | 3 | `per_bit` | u | blends that profit into the bits that the grant delivers |
    | 4 | `service_price` | 16 u² | exponent that marks down devices already well served |
    | 5 | `demand_ratio` | 0.75 u | times `service_price`: exponent that marks down heavy users |
    | 6 | `patience` | 8 u² | halvings of profit for each MCS below the device's best of the pass |
    | 7 | `marginal` | u | blends max-min time shares into shares by marginal value |
    """

    parts = Parts(WiderControls(), PhaseSummary(), PlainReward())


class AccessEnv(ControlEnv):
    """Control-v0 with random access, and two controls for the next phase's access window.

    A scenario without an `[access]` section gets an empty one, which is `iot-ntn`'s cell.

    ## Action
    `Box(-1, 1, (10,))`. Place 8 sets CE level 0's opportunities, from one to half the phase, by
    the nearest legal period. That changes when a modification period begins. Place 9 sets the
    share of the access classes that are open to 2^(-8u), for the same satellite's next phase.
    The two take the place of the scenario's load control.

    ## Observation
    `Box(0, 1, (27,))`: Control-v0's, then the shares of preambles that got through and that
    collided, the access time and the barring.
    """

    parts = Parts(AccessControls(), AccessSummary(), PlainReward())


class MOWeightsEnv(WeightsEnv):
    """Weights-v0 with one reward for each KPI, by MO-Gymnasium's conventions.

    Each sums over an episode to 100 × its final KPI, throughput on `PhaseEnv`'s scale.
    """

    parts = Parts(Weights(), PhaseSummary(), VectorReward())


class MOControlEnv(MOWeightsEnv, ControlEnv):
    """Control-v0 with the vector reward of MOWeights-v0."""

    parts = Parts(WiderControls(), PhaseSummary(), VectorReward())
