"""The one reset and step, under every environment."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from leo_nbiot_env.compiled.programs import Program, compile_now, flattened, name_of, stage
from leo_nbiot_env.compiled.records import memory_of
from leo_nbiot_env.envs.arguments import (
    PlainSpec,
    check_arguments,
    check_reset_options,
    resolve_scenario,
    takes_config,
)
from leo_nbiot_env.envs.choices import reward_part, with_arguments
from leo_nbiot_env.envs.flight import checked_objective, own_function, warn_of_task_preference
from leo_nbiot_env.envs.parts import Parts, Reward, Stages, check_reward
from leo_nbiot_env.envs.rewards.bounds import reward_bounds
from leo_nbiot_env.envs.rewards.objectives import DEFAULT_PREFERENCE, pay
from leo_nbiot_env.envs.settings import Settings
from leo_nbiot_env.envs.views import EpisodeViews, Flown
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers import Scheduler
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.records import PLAIN_OUTCOME
from leo_nbiot_env.world.building import mission_of
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

if TYPE_CHECKING:
    from leo_nbiot_env.envs.rendering.viewer import Viewer

Step: TypeAlias = tuple[Any, Any, bool, bool, dict[str, Any]]
_TELLING_STEPS = 100


@stage
def _count_step(state: State) -> None:
    state.outcome.steps += 1
    state.outcome.paid += state.outcome.reward


class Programs(NamedTuple):
    """An env's stages, ready to run on its state."""

    start: Program[State]
    step: Program[State]
    last_step: Program[State]
    outcome: Any  # the state's, as a plain NumPy record, which is quicker to read
    info_keys: tuple[str, ...]
    reported: Any  # a view of the outcome's steps, reward and `info`, to read in one call
    steps: memoryview  # of its count of steps, which is quicker still


class PhaseEnv(Settings, EpisodeViews, PlainSpec, gym.Env[Any, Any]):
    """The core of every env. A subclass names its action, observation and reward as `parts`.

    ## Reward
    By default, an episode's rewards sum to 100 × the preference-weighted final KPIs of the
    objective, with throughput in units of 10 kbit/s for each 15 kHz (120 kbit/s on a full carrier).

    ## Episode end
    `terminated` after the last phase of the last pass. `info` holds the running
    `throughput_kbps`, `user_fairness` and `coverage_fairness` at reset and at every step.

    ## Arguments
    - `scenario`: the name of a preset or a task, a TOML path, a dict with that file's keys, or a
      `Scenario`. The default is `"small"`, or `"iot-ntn"` with files of your own.
    - `passes`, and for real missions `orbits`, `satellites`, `fleet`, `stations`, `hours` and
      `start`: replace those settings of the scenario.
    - `objective`: `"paper"` weighs throughput, user fairness and coverage fairness. `"service"`
      weighs `on_time_share`, `freshness` and `energy_efficiency`, which `info` then holds too.
    - `preference`: the weights of the objective's three KPIs.
    - `scheduler`: `"greedy"`, `"approximate"` (the default), `"exact"`, `"greedy-literal"`, or a
      function `(profits, weights, capacity, subcarriers) -> subcarriers`.
    - `traffic`: `f(devices, duration_s, rng) -> (device, time_s, size_bytes)`, called once for
      each episode, in place of the scenario's packets.
    - `link`: `f(in_beam, rng) -> mcs`, called once for each phase, with -1 for no link.
    - `decisions`: the episode has this many steps, and each holds its action for an equal share of
      the phases. It needs an action that is a vector.
    - `observation`: `"progress"` shows the run as a whole, in place of the id's own observation.
    - `reward`: `"lead"` pays the plain reward less that of the action of zeros. It may also be
      `"plain"`, or a `Reward` of your own.
    - `seeds`: resets without a seed go round this list.
    - `render_mode`: `"rgb_array"` or `"human"`.
    - `track_delay`: follow each packet, for the delays in `measures()`. It slows a step a little.
    - `final_measures`: add `measures()`, with the delays, to an episode's last `info`.

    The class also takes them all as one dict. `scenario`, `objective` and `preference` can be
    changed as attributes or as options of `reset`, and then hold from the next episode on.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 6}  # noqa: RUF012
    default_objective: ClassVar[str] = "paper"
    truncates: ClassVar[bool] = False  # the agent cannot see the end coming, so it is a truncation
    # These follow from the parts.
    features: tuple[str, ...]
    controls: tuple[str, ...]
    choices: tuple[int, ...]  # in each place of the action, if that is discrete
    action_size: int
    _spaces: tuple[gym.Space[Any], gym.Space[Any]]
    _next_reward: Reward

    def __init_subclass__(cls) -> None:
        if "parts" in vars(cls):
            _name_parts(cls)

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        preference: Sequence[float] | None = None,
        objective: str | None = None,
        scheduler: str | Scheduler | None = None,
        traffic: TrafficFunction | str | None = None,
        link: LinkFunction | str | None = None,
        seeds: Sequence[int] | None = None,
        render_mode: str | None = None,
        track_delay: bool = False,
        final_measures: bool = False,
        decisions: int | None = None,
        observation: str | None = None,
        reward: str | Reward | None = None,
        **shortcuts: Any,
    ) -> None:
        if render_mode is not None and render_mode not in PhaseEnv.metadata["render_modes"]:
            raise InputError(unknown("render mode", render_mode, PhaseEnv.metadata["render_modes"]))
        check_arguments(shortcuts, self.own_defaults())
        self.metadata = dict(PhaseEnv.metadata)  # Gymnasium's vector envs write to it
        _name_parts(self)
        self.parts = with_arguments(self.parts, decisions, observation)
        self._observation, self._own_reward = observation, self.parts.reward
        self._take_reward(reward)
        self.parts = self.parts._replace(reward=self._next_reward)
        _name_parts(self)
        self.parts = Parts(*copy.deepcopy(self.parts))
        self._next_reward = self.parts.reward
        for part in self.parts:
            part.env = self
        self._programs: Programs | None = None  # compiled at the first reset
        self._last_step = 0  # of the episode that is running, or 0
        self._on_phase: Callable[[Any], None] | None = None
        self._viewer: Viewer | None = None
        self._doubted: set[str] = set()
        self.render_mode, self.seeds = render_mode, seeds
        self.track_delay, self.final_measures = track_delay, final_measures
        self.scheduler = scheduler
        warn_of_task_preference(scenario, preference)
        self.preference = DEFAULT_PREFERENCE if preference is None else preference
        self.objective = self.default_objective if objective is None else objective
        self.scenario = resolve_scenario(scenario, self.default_scenario, **shortcuts)
        self.action_space, self.observation_space = self._spaces
        self.action_shape = self.action_space.shape or ()
        if added := self._features_of_a_subclass():
            self.features, (low, high) = added, self.parts.observation.bounds
            self.observation_space = gym.spaces.Box(low, high, (len(added),), np.float32)
        self.traffic, self.link = own_function("traffic", traffic), own_function("link", link)
        self._flown = Flown(self.flight, None)
        self._take_up(self._model(0))

    @property
    def decisions(self) -> int | None:
        """This is the number of steps in an episode, or None if each phase is a step."""
        return getattr(self.parts.step, "decisions", None)

    @property
    def observation(self) -> str | None:
        """It decides the observation's space, and so cannot be changed."""
        return self._observation

    @property
    def reward(self) -> Any:
        """It is as the argument of that name. A new one holds from the next episode on."""
        return self._reward

    @reward.setter
    def reward(self, reward: str | Reward | None) -> None:
        self._take_reward(reward)

    def _take_reward(self, reward: str | Reward | None) -> None:
        part = reward_part(self.parts._replace(reward=self._own_reward), reward)
        self._reward, self._next_reward = reward, copy.deepcopy(part)

    @property
    def reward_space(self) -> gym.spaces.Box:
        """Where a step pays a reward for each KPI, no step's lies outside this box."""
        if not self.parts.reward.is_vector:
            raise AttributeError("reward_space is for an env that pays a vector")
        return reward_bounds(self._simulator, self.parts)

    def _features_of_a_subclass(self) -> tuple[str, ...] | None:
        """One that changes the observation in `step` and `reset` may name its own."""
        own = next((vars(one) for one in type(self).__mro__ if "features" in vars(one)), None)
        return tuple(own["features"]) if own and "parts" not in own else None

    def _model(self, seed: int) -> Model:
        """Of the next episode."""
        flight = self.flight
        if flight.traffic is not None and flight.scenario.traffic.lists_packets:
            raise InputError(
                "a traffic function takes the place of the scenario's arrivals, trace and bursts: "
                "leave those out"
            )
        track_delay = bool(self.track_delay or self.final_measures)
        mission = mission_of(flight.scenario, seed)
        return Model(mission, flight.traffic, flight.link, track_delay, flight.objective)

    def _take_up(self, model: Model) -> None:
        self._programs, self._is_attached = None, False
        self._simulator = Simulator(model, self.parts.action.size)
        for part in reversed(self.parts):
            part.attach(self._simulator)
        self._is_attached = True

    def _stages(self, model: Model) -> Stages:
        paying = [pay(model.objective), *self.parts.reward.checked_stages(model, check_reward)]
        watching: list[Stage] = [self._watch] if self._on_phase else []
        start, *steps = self.parts.step.stages(model, paying, watching)
        clipping = self.parts.action.clipping()
        return Stages(start, *([*clipping, *one, _count_step] for one in steps))

    def all_stages(self) -> list[Stage]:
        """Those of the next episode, to compile ahead."""
        return flattened(one for some in self._stages(self._model(0)) for one in some)

    @property
    def stages(self) -> list[str]:
        """The names of what a step runs, in order."""
        return list(map(name_of, flattened(self._stages(self._simulator.model).step)))

    def linked_programs(self) -> Programs:
        """The stages of this episode, which are compiled now if need be."""
        if self._programs is None:
            state, stages = self._simulator.state, self._stages(self._simulator.model)
            compile_now(flattened(one for some in stages for one in some))
            outcome, keys = memory_of(state.outcome, PLAIN_OUTCOME), self.info_keys
            start, step, last_step = (Program(some, state) for some in stages)
            state.observation = self.parts.observation.memory(state)
            views = outcome[["steps", "reward", *keys]], outcome["steps"].data
            self._programs = Programs(start, step, last_step, outcome[0], keys, *views)
        return self._programs

    @property
    def needs_python(self) -> bool:
        """Whether a step does more than the compiled code that a vector env runs."""
        is_plain = type(self).step is PhaseEnv.step and self.render_mode != "human"
        return not (is_plain and Program.is_compiled(self._stages(self._simulator.model).step))

    @property
    def simulation_state(self) -> State:
        """What the stages work on."""
        return self._simulator.state

    @property
    def has_episode(self) -> bool:
        """Whether the last reset, and every step since, ran to its end."""
        return self._last_step > 0

    def watch_phases(self, on_phase: Callable[[Any], None]) -> None:
        """Hand the env to a function after each phase."""
        self._on_phase, self._programs = on_phase, None

    def _watch(self, state: State) -> None:
        assert self._on_phase
        self._on_phase(self)

    def warn_if_idle(self) -> None:
        """Once an episode has ended, or has been left after enough steps to tell."""
        is_telling = self._last_step and self.steps_taken >= min(self._last_step, _TELLING_STEPS)
        if is_telling and (doubt := self.parts.action.doubt()) and doubt not in self._doubted:
            self._doubted.add(doubt)
            warnings.warn(doubt, stacklevel=1)

    def begin_episode(self, rng: np.random.Generator) -> None:
        """Draw a fleet, and run the stages up to the first observation."""
        self._simulator.restart(rng)
        state = self._simulator.state
        state.run.preference[:] = self._flown.flight.preference
        state.pricing.marginal = self.parts.action.time_shares == "marginal"
        for part in reversed(self.parts):
            part.restart(state)
        self.linked_programs().start.run()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options:
            check_reset_options(options)
            preference = proportions("preference", options.get("preference", self.preference))
            objective = checked_objective(options.get("objective", self.objective))
            if "scenario" in options:
                self.scenario = options["scenario"]
            self.preference, self.objective = preference, objective
        if any(getattr(part, "env", None) is not self for part in self.parts):
            raise InputError("set an env's own `parts` before its call of super().__init__")
        self.warn_if_idle()
        played = self._flown.seed if self.has_episode and self.steps_taken else None
        seed, self._last_step = self._seed_of_reset(seed, played), 0
        super().reset(seed=seed)
        number, rng = seed or 0, self.np_random
        if seed is None and self.scenario.draw:  # an episode that its number can bring back
            number = int(rng.integers(2**53))
            rng = seeding.np_random(number)[0]
        model, self._flown = self._model(number), Flown(self.flight, seed)
        if self._next_reward is not self.parts.reward:
            self.parts, self._is_attached = self.parts._replace(reward=self._next_reward), False
            self._next_reward.env = self
        if model.scenario is not self._simulator.scenario or not self._is_attached:
            self._take_up(model)
        elif model[1:] != self._simulator.model[1:]:
            self._programs, self._simulator.model = None, model
        self.parts.reward.before_episode(rng)
        self.begin_episode(rng)
        self._last_step = self.episode_steps
        observation, _, _, _, info = self._report()
        return observation, info

    def _run_step(self) -> None:
        programs = self._programs or self.linked_programs()
        try:
            (programs.step if programs.steps[0] + 1 < self._last_step else programs.last_step).run()
        except BaseException:
            if self.steps_taken > programs.steps[0]:  # half of it is done
                self._last_step = 0
            raise

    def step(self, action: Any) -> Step:
        last = self._last_step
        if not last or (self._programs or self.linked_programs()).steps[0] >= last:
            cause = "the episode has ended" if self.phases_flown else "no episode has started"
            raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")
        self.parts.action.take(action)
        self._run_step()
        return self._report()

    def hold(self, action: Any) -> None:
        """Take one action in all the steps that are left, and skip what those would return."""
        self.step(action)
        for _ in range(self._last_step - self.steps_taken - 1) if self.parts.is_flat else ():
            self._run_step()
        while self.steps_taken < self._last_step:
            PhaseEnv.step(self, action)

    def _report(self) -> Step:
        programs = self._programs or self.linked_programs()
        steps, reward, *kpis = programs.reported.item()
        info, ended = dict(zip(programs.info_keys, kpis, strict=True)), steps == self._last_step
        if self.parts.reward.is_vector:
            reward = programs.outcome["kpi_rewards"].astype(np.float32)
        if ended:
            self.warn_if_idle()
            info |= self.measures() if self.final_measures else {}
        if self.render_mode == "human":
            self.render()
        truncated = ended and self.truncates
        return self.parts.observation.read(), reward, ended and not truncated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from leo_nbiot_env.envs.rendering.viewer import Viewer

            self._viewer = Viewer(self.render_mode == "human", self.metadata["render_fps"])
        return self._viewer.draw(self._simulator)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None, "_programs": None}


def _name_parts(owner: Any) -> None:
    """Give a class or an env what follows from its parts."""
    parts, kinds = getattr(owner, "parts", None), Parts.__annotations__.values()
    if not isinstance(parts, Parts) or not all(map(isinstance, parts, kinds)):
        raise InputError(
            "an env needs `parts = Parts(action, observation, reward)`, each an object"
        )
    owner.features, owner.controls = tuple(parts.observation.features), tuple(parts.action.names)
    if parts.reward.is_vector:
        owner.reward_dim = 3
    owner.action_size, owner.choices = (
        parts.action.size,
        tuple(np.ravel(parts.action.choices).tolist()),
    )
