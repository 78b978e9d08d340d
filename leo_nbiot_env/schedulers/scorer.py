"""A small network that scores candidates, compiled so that it can run within a step.

With x a candidate's features and c the summary after a leading 1:

    score = soften(x · (direct c) + output · relu(hidden x + context c))
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from leo_nbiot_env.compiled.jit import Array, compiled, entry, inline
from leo_nbiot_env.compiled.maths import soften
from leo_nbiot_env.compiled.programs import stage
from leo_nbiot_env.compiled.records import floats_of
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.state import State
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES, FEATURES

INPUTS, CONTEXT = len(CANDIDATE_FEATURES), 1 + len(FEATURES)
_UNIT_SIZE = INPUTS + CONTEXT + 1
_TILE = 128  # rows at a time, side by side at fixed distances, which lets loops use vectors
_SUMS = INPUTS * _TILE
WORK_SIZE = _SUMS + _TILE + CONTEXT


class Scorer(NamedTuple):
    direct: Array  # (INPUTS, CONTEXT)
    hidden: Array  # (units, INPUTS)
    context: Array  # (units, CONTEXT)
    output: Array  # (units,)

    def packed(self) -> Array:
        """Lay it out as the compiled code reads it: `direct`, and then unit after unit."""
        units = len(self.output)
        wanted = [(INPUTS, CONTEXT), (units, INPUTS), (units, CONTEXT), (units,)]
        if [np.shape(part) for part in self] != wanted:
            raise InputError(f"a scorer's arrays must have the shapes {wanted}")
        by_unit = np.column_stack([self.hidden, self.context, self.output])
        return np.concatenate([np.ravel(self.direct), by_unit.ravel()]).astype(f32)


@inline
def _dot(weights: Array, values: Array) -> f32:
    total = f32(0)
    for place in range(len(values)):
        total += weights[place] * values[place]
    return total


@inline
def _add_unit(work: Array, weights: Array, bias: f32, output: f32) -> None:
    for row in range(_TILE):
        even, odd = bias, f32(0)
        for feature in range(0, INPUTS, 2):
            even += weights[feature] * work[feature * _TILE + row]
            odd += weights[feature + 1] * work[(feature + 1) * _TILE + row]
        work[_SUMS + row] += output * max(even + odd, f32(0))


@compiled
def _score(features: Array, parameters: Array, work: Array, out: Array) -> None:
    """`work` ends in the context, and then has room for each unit's bias and `direct c`."""
    units = (len(parameters) - INPUTS * CONTEXT) // _UNIT_SIZE
    context = work[_SUMS + _TILE : WORK_SIZE]
    direct = work[WORK_SIZE:]
    biases = work[WORK_SIZE + INPUTS :]
    by_unit, sums = parameters[INPUTS * CONTEXT :], work[_SUMS : _SUMS + _TILE]
    for feature in range(INPUTS):
        direct[feature] = _dot(parameters[feature * CONTEXT :], context)
    for unit in range(units):
        biases[unit] = _dot(by_unit[unit * _UNIT_SIZE + INPUTS :], context)
    for first in range(0, len(out), _TILE):
        scores = out[first : first + _TILE]
        for row in range(_TILE):
            sums[row] = 0
        for feature in range(INPUTS):
            column = features[feature][first:]
            tile = work[feature * _TILE :]
            weight = direct[feature]
            for row in range(len(scores)):
                tile[row] = column[row]
                sums[row] += weight * column[row]
        for unit in range(units):
            weights = by_unit[unit * _UNIT_SIZE :]
            _add_unit(work, weights, biases[unit], weights[_UNIT_SIZE - 1])
        for row in range(len(scores)):
            scores[row] = soften(sums[row])


def new_work(parameters: Array) -> Array:
    work = np.zeros(WORK_SIZE + len(parameters), f32)
    work[_SUMS + _TILE] = 1
    return work


@stage
def score_within(state: State) -> None:
    scoring, summary = state.scoring, floats_of(state.summary)
    for place in range(1, CONTEXT):
        scoring.scorer_work[_SUMS + _TILE + place] = summary[place - 1]
    scores = scoring.score[: state.run.candidates]
    _score(scoring.features, scoring.scorer, scoring.scorer_work, scores)


@entry
def _score_from_python(features: Array, parameters: Array, work: Array, out: Array) -> None:
    _score(features, parameters, work, out)


def score(parameters: Array, features: Array, summary: Array) -> Array:
    """Return the very scores of `score_within`, for a table of (features, rows)."""
    work, scores = new_work(parameters), np.empty(features.shape[1], f32)
    work[_SUMS + _TILE + 1 : WORK_SIZE] = summary
    _score_from_python(np.ascontiguousarray(features, f32), parameters, work, scores)
    return scores
