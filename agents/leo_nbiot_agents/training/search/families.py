"""The policies that a search chooses among, each as a vector in which a step of 1 is large."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from leo_nbiot_agents.agent import Agent, FixedAction
from leo_nbiot_agents.baselines.marginal_gain import MARGINAL_GAIN
from leo_nbiot_agents.env_maker import ENV_CLASSES, core_of
from leo_nbiot_agents.policies.inputs import IGNORED, LEAST_SPREAD
from leo_nbiot_agents.policies.network import NetworkAgent, choices_of
from leo_nbiot_agents.policies.scorers import ScorerAgent, table_of, weighted_sum
from leo_nbiot_agents.policies.trained_agent import NO_TRAINING, StoredAgent
from leo_nbiot_agents.training.plan import FIRST_TRAINING_SEED, Plan, first_action, middle_of
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.observations.summary import FEATURES
from leo_nbiot_env.schedulers.scorer import CONTEXT, INPUTS, Scorer
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES

_PROBE_STEPS = 400
_PROBED_ROWS = 64
_PREFERENCE = slice(0, 3)  # of the summary


class Family(Protocol):
    start: Array

    def stored(self, vector: Array, about: dict[str, Any]) -> StoredAgent: ...

    def player(self, vector: Array) -> Agent:
        """Return the same policy, in the form that plays most quickly."""


def _probe(plan: Plan, agent: Agent) -> list[Any]:
    """Return observations from an episode's start in each scenario, with tables thinned out."""
    seen: list[Any] = []
    for config in plan.played:
        env = plan.env(config)
        observation = env.reset(seed=FIRST_TRAINING_SEED)[0]
        for _ in range(_PROBE_STEPS):
            observation, _, terminated, truncated, _ = env.step(agent.act(observation))
            if isinstance(agent, ScorerAgent):
                table = table_of(observation).T
                rows = table[:: 1 + len(table) // _PROBED_ROWS].copy()
                seen.append((rows, observation["summary"]))
            else:
                seen.append(spaces.flatten(env.observation_space, observation))
            if terminated or truncated:
                break
    return seen


def _standardisation(rows: Array, names: Sequence[str] = ()) -> tuple[Array, Array]:
    """Return means and scales. `names` are given for a summary, parts of which get no weight."""
    rows = np.asarray(rows, float) if len(rows) else np.zeros((1, rows.shape[1]))
    scale = 1 / np.maximum(rows.std(axis=0), LEAST_SPREAD)
    if names:
        scale[np.isin(names, IGNORED)] = 0
        scale[_PREFERENCE] = 3
    return rows.mean(axis=0), scale


class Actors:
    """This is an action in a box: a constant and, unless `constant`, a linear function of the
    input.

    With `units`, a layer of that many tanh units comes between. For a discrete action, the box is
    that of a score for each choice.
    """

    def __init__(self, plan: Plan, constant: bool, units: int) -> None:
        env, bare = plan.env(plan.configs[0]), plan.env_id in ENV_CLASSES
        box: Any = env.action_space
        self._about = {**plan.about(0), **NO_TRAINING}
        self._constant, self._choices = constant, choices_of(box)
        self._discrete = {"choices": self._choices, "is_scalar": not box.shape}
        self._first = probing = middle_of(box)
        if self._choices:
            box = spaces.Box(-1, 1, (sum(self._choices),))
            self._first = middle_of(box)
        elif bare:
            self._first = probing = first_action(len(box.low)).clip(-1, 1)
        self._low, self._high = box.low, box.high
        self._mean = self._scale = np.zeros(spaces.flatdim(env.observation_space))
        if not constant:
            seen = np.array(_probe(plan, FixedAction("", plan.env_id, probing)))
            self._mean, self._scale = _standardisation(
                seen, core_of(env).features if bare and not plan.decisions else ()
            )
        if bare and plan.preference:
            self._scale[_PREFERENCE] = 0
        self._read, self._units = np.flatnonzero(self._scale), units
        hidden = np.random.default_rng(plan.seed).normal(0, 0.25, (1 + len(self._read)) * units)
        self.start = np.append(hidden, np.zeros((1 + (units or len(self._read))) * len(box.low)))

    def _first_layer(self, rows: Array) -> Array:
        weight = np.zeros((len(self._mean), rows.shape[1]))
        weight[self._read] = rows / np.sqrt(max(1, len(self._read)))
        return weight

    def stored(self, vector: Array, about: dict[str, Any]) -> StoredAgent:
        hidden, last = np.split(vector, [(1 + len(self._read)) * self._units])
        last = last.reshape(-1, len(self._low)) * (self._high - self._low) / 2
        arrays = {"mean": self._mean, "scale": self._scale, "low": self._low, "high": self._high}
        arrays["clip"], about = np.array(1e9), about | self._discrete
        if not self._units:
            arrays |= {"weight0": self._first_layer(last[1:]), "bias0": self._first + last[0]}
            return NetworkAgent(arrays, {**about, "activations": ["none"]})
        hidden = 3 * hidden.reshape(-1, self._units)
        arrays |= {"weight0": self._first_layer(hidden[1:]), "bias0": hidden[0]}
        arrays |= {"weight1": last[1:] / np.sqrt(self._units), "bias1": self._first + last[0]}
        return NetworkAgent(arrays, {**about, "activations": ["tanh", "none"]})

    def player(self, vector: Array) -> Agent:
        agent = self.stored(vector, self._about)
        return FixedAction("", agent.env_id, agent.act(self._mean)) if self._constant else agent


class Scorers:
    """These are networks that score each candidate, around `marginal-gain`.

    They are searched on standardised inputs, and stored with the standardisation folded in. With
    `features`, only a weighted sum of those is searched.
    """

    _DIRECT, _HIDDEN, _CONTEXT, _OUTPUT = 0.1, 1.5, 1.0, 0.1  # what a step of 1 is in each part

    def __init__(self, plan: Plan, units: int, features: Sequence[str]) -> None:
        self._about = {**plan.about(0), **NO_TRAINING}
        self._rule = weighted_sum(MARGINAL_GAIN)
        tables, summaries = zip(
            *_probe(plan, ScorerAgent(self._rule._asdict(), self._about)), strict=True
        )
        self._mean, self._scale = _standardisation(np.concatenate(tables))
        mean, scale = _standardisation(np.array(summaries), FEATURES)
        scale[_PREFERENCE] *= plan.preference is None
        self._centring = np.diag([1, *scale])  # from the context to its standardised form
        self._centring[1:, 0] = -mean * scale
        read, units = np.diag(self._centring) > 0, 0 if features else units
        searched = np.isin(CANDIDATE_FEATURES, features or CANDIDATE_FEATURES)
        self._steps = Scorer(
            self._DIRECT * np.outer(searched, read & (np.arange(CONTEXT) < (1 if features else 4))),
            np.full((units, INPUTS), self._HIDDEN),
            np.tile(self._CONTEXT * read * np.where(np.arange(CONTEXT) < 4, 1, 0.5), (units, 1)),
            np.full(units, self._OUTPUT),
        )
        rng, first = np.random.default_rng(plan.seed), copy.deepcopy(self._steps)
        first.direct[:], first.context[:] = 0, 0
        first.hidden[:] = rng.normal(0, INPUTS**-0.5 / self._HIDDEN, first.hidden.shape)
        first.output[:] = 0.1 * (-1) ** np.arange(units)
        self.start = np.concatenate(
            [one[steps > 0] for one, steps in zip(first, self._steps, strict=True)]
        )

    def stored(self, vector: Array, about: dict[str, Any]) -> StoredAgent:
        parts = copy.deepcopy(self._steps)
        edges = np.cumsum([np.count_nonzero(part) for part in parts])
        for part, values in zip(parts, np.split(vector, edges), strict=False):
            part[part > 0] *= values
        hidden, context = parts.hidden * self._scale, parts.context @ self._centring
        context[:, 0] -= hidden @ self._mean
        direct = self._rule.direct + self._scale[:, None] * parts.direct @ self._centring
        return ScorerAgent(Scorer(direct, hidden, context, parts.output)._asdict(), about)

    def player(self, vector: Array) -> Agent:
        return self.stored(vector, self._about).fastest()
