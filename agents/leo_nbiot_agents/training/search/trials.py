"""Play pairs of policies on the same episode."""

from typing import NamedTuple

from leo_nbiot_agents.env_maker import Env, Registration, core_of
from leo_nbiot_agents.training.plan import Plan
from leo_nbiot_agents.training.search.families import Family
from leo_nbiot_agents.training.validation import return_of
from leo_nbiot_env.compiled.jit import Array


class Trial(NamedTuple):
    scenario: int  # its place in the plan
    seed: int
    preference: tuple[float, ...]
    vectors: tuple[Array, Array]


class TrialRunner:
    """This is the work of a search's jobs. Each process has its own copy, which keeps its envs."""

    def __init__(self, plan: Plan, family: Family) -> None:
        spec = family.player(family.start).env_spec
        self._plan, self._family, self._configs = plan, family, plan.played
        self._registration = Registration.of(spec) if spec else plan.registration
        self._envs: dict[int, Env] = {}

    def __call__(self, trial: Trial) -> tuple[float, int]:
        """Return the first policy's lead over the second, and the steps that they took."""
        config = self._configs[trial.scenario]
        if trial.scenario not in self._envs:
            self._envs[trial.scenario] = self._registration.make(config, self._plan.scheduler)
        env, returns, steps = self._envs[trial.scenario], [], 0
        config = config.with_settings(preference=trial.preference)
        core_of(env).preference = config.preference
        for vector in trial.vectors:
            returns.append(return_of(self._family.player(vector), env, config, trial.seed))
            steps += core_of(env).steps_taken
        return returns[0] - returns[1], steps
