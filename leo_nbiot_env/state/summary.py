"""The observation of a phase as a whole. docs/environments.md says what each field means."""

from typing import NamedTuple

from leo_nbiot_env.compiled.records import Float32, Record


class Summary(Record):
    """An env observes the first so many fields, so new ones go at the end."""

    prefer_throughput: Float32
    prefer_user_fairness: Float32
    prefer_coverage_fairness: Float32
    episode_progress: Float32
    pass_progress: Float32
    age: Float32
    load: Float32
    load_trend: Float32
    busiest_group: Float32
    share_length: Float32
    mean_mcs: Float32
    mean_best_mcs: Float32
    mean_time_left: Float32
    mean_buffer: Float32
    largest_buffer: Float32
    mean_block: Float32
    mean_satisfaction: Float32
    satisfaction_spread: Float32
    good_level_served: Float32
    medium_level_served: Float32
    bad_level_served: Float32
    throughput: Float32
    last_grid_use: Float32
    # With random access.
    preambles_through: Float32
    preambles_collided: Float32
    access_time: Float32
    barring: Float32


_NAMES = Summary.dtype().names or ()
FEATURES = _NAMES[: _NAMES.index("preambles_through")]
ACCESS_FEATURES = _NAMES[len(FEATURES) :]


class _Places(NamedTuple):
    """These are the rows of the table of the candidates' features."""

    fair_rate: int
    gain: int
    rate: int
    length: int
    block_fill: int
    buffer_share: int
    mcs: int
    below_best: int
    mcs_to_come: int
    mcs_gone: int
    ahead: int
    time_left: int
    last_chance: int
    satisfaction: int
    satisfaction_step: int
    demand: int
    user_need: int
    level_need: int
    group_share: int
    group_fit: int


CANDIDATE_FEATURES = _Places._fields
AT = _Places(*range(len(CANDIDATE_FEATURES)))
