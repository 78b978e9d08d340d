"""The one reset and step, under every environment. `step.py` lists what a step runs."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from leo_nbiot_env.compiled.programs import INTERRUPTED, Program, load_all, name_of
from leo_nbiot_env.compiled.records import memory_of
from leo_nbiot_env.compiled.threads import interruptibly
from leo_nbiot_env.envs.choices import reward_part, with_arguments
from leo_nbiot_env.envs.config import (
    Config,
    SeedList,
    check_arguments,
    check_reset_options,
    resolve_scenario,
    warn_of_task_preference,
)
from leo_nbiot_env.envs.parts import Parts, Reward
from leo_nbiot_env.envs.rewards.bounds import reward_bounds
from leo_nbiot_env.envs.spec import PlainSpec, takes_config
from leo_nbiot_env.envs.step import repeat_on, step_stages
from leo_nbiot_env.envs.views import EpisodeViews
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.notes import note
from leo_nbiot_env.scenario import Scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.knapsack import Scheduler, find_scheduler, own_scheduler
from leo_nbiot_env.simulator import Model, Simulator
from leo_nbiot_env.simulator.phase import check_scheduler
from leo_nbiot_env.state.records import PLAIN_OUTCOME
from leo_nbiot_env.world.building import build_world, mission_of, warn_of
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

Step: TypeAlias = tuple[Any, Any, bool, bool, dict[str, Any]]
_STEPS_TO_JUDGE = 100  # whether the action matters
_LONG_STEP = 20_000_000  # devices that its phases visit, which takes some 0.2 s


class Programs(NamedTuple):
    """These are an env's stages, ready to run on its state."""

    start: Program
    step: Program
    last_step: Program
    is_long: bool  # a step runs in compiled code for so long that Ctrl-C must be able to end it
    outcome: Any  # the state's, as a plain NumPy record, which is quicker to read
    info_keys: tuple[str, ...]
    reported: Any  # a view of the outcome's steps, reward and `info`, to read in one call
    steps: memoryview  # of its count of steps, which is quicker still


def _setting(name: str) -> Any:
    """Make the attribute that stands for one field of an env's config."""
    return property(
        lambda env: getattr(env.next_config, name),
        lambda env, value: env.configure(env.next_config._replace(**{name: value}).with_settings()),
    )


class PhaseEnv(EpisodeViews, PlainSpec, gym.Env[Any, Any]):
    """This is the core of every env.

    A subclass names its action, observation and reward as `parts`.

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
    - `reward`: `"lead"` is the plain reward less that of the action of zeros. It may also be
      `"plain"`, or a `Reward` of your own.
    - `seeds`: resets without a seed go round this list.
    - `render_mode`: `"rgb_array"` or `"human"`.
    - `track_delay`: follow each packet, for the delays in `measures()`. It slows a step a little.
    - `final_measures`: add `measures()`, with the delays, to an episode's last `info`.

    The class also takes them all as one dict. `scenario`, `objective` and `preference` can be
    changed as attributes or as options of `reset`, and then hold from the next episode on.

    Its private methods start with two underscores, so that a subclass's helpers cannot replace one.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 6}  # noqa: RUF012
    default_scenario: ClassVar[str] = "small"
    default_objective: ClassVar[str] = "paper"
    # These arguments choose the parts. Each is also an attribute, and a policy needs them too.
    own_defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("decisions", "observation", "reward")
    )
    truncates: ClassVar[bool] = False  # the agent cannot see the end coming, so it is a truncation
    # These follow from the parts.
    features: tuple[str, ...]
    controls: tuple[str, ...]
    choices: tuple[int, ...]  # in each place of the action, if that is discrete
    action_size: int

    next_config: Config  # `config` is left to subclasses
    scenario, preference, traffic, link, objective = map(_setting, Config._fields)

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
        check_arguments(shortcuts, self.own_defaults)
        self.metadata = dict(PhaseEnv.metadata)  # Gymnasium's vector envs write to it
        self.render_mode, self.seeds = render_mode, seeds
        self.track_delay, self.final_measures = track_delay, final_measures
        self._programs: Programs | None = None  # compiled at the first reset
        self._last_step = 0  # of the episode that is running, or 0
        self._on_phase: Callable[[Any], None] | None = None
        self._viewer: Any = None
        self._said: set[str] = set()
        self._world_rng = self._parts_rng = np.random.default_rng()

        _name_parts(self)
        self.decisions, self.observation = decisions, observation
        self._ids_parts = with_arguments(self.parts, decisions, observation)
        self.reward = reward
        self.parts = copy.deepcopy(self._ids_parts)._replace(reward=self._next_reward)
        _name_parts(self)
        for part in self.parts:
            part.env = self

        warn_of_task_preference(scenario, preference)
        self._scheduler = self._checked_scheduler(scheduler)
        config = Config(resolve_scenario(scenario, self.default_scenario, **shortcuts))
        objective = self.default_objective if objective is None else objective
        self.configure(
            config.with_settings(
                preference=preference, objective=objective, traffic=traffic, link=link
            )
        )
        self.action_space, self.observation_space = self._spaces
        self.action_shape = self.action_space.shape or ()
        self.episode_config, self.episode_seed, self.episode_number = self.next_config, None, 0
        self.__attach(self.__model(0))

    @classmethod
    def adapted(cls, scenario: Scenario) -> Scenario:
        """Return the scenario that this env simulates when it is given `scenario`."""
        needs_access = hasattr(cls, "parts") and cls.parts.action.needs_access
        return (
            scenario.with_changes({"access": {}})
            if needs_access and not scenario.access
            else scenario
        )

    def configure(self, config: Config) -> None:
        """Take a config for the next episode, or refuse it and keep the one before."""
        if config.scenario is not getattr(vars(self).get("next_config"), "scenario", None):
            scenario = self.adapted(config.scenario)
            check_scheduler(scenario, self.scheduler or "approximate")
            spaces = self.parts.action.space(scenario), self.parts.observation.space(scenario)
            if spaces != vars(self).setdefault("_spaces", spaces):
                raise InputError(
                    "this scenario needs other spaces than the env has: make a new env or, on "
                    "Priority-v0, use a shortlist"
                )
            warn_of(build_world(scenario))
            self._spaces, config = spaces, config._replace(scenario=scenario)
        self.next_config = config

    @property
    def own_arguments(self) -> dict[str, Any]:
        """Return those of `own_defaults` to which this env was given another value."""
        values = {name: getattr(self, name) for name in self.own_defaults}
        return {name: one for name, one in values.items() if one != self.own_defaults[name]}

    @property
    def scheduler(self) -> str | Scheduler | None:
        """This packs each group, unless the action does. A new one holds from the next step on."""
        return self._scheduler

    @scheduler.setter
    def scheduler(self, scheduler: str | Scheduler | None) -> None:
        if checked := self._checked_scheduler(scheduler):
            for scenario in (self.scenario, self.simulator.scenario):
                check_scheduler(scenario, checked)
        self._programs, self._scheduler = None, checked

    def _checked_scheduler(self, scheduler: str | Scheduler | None) -> str | Scheduler | None:
        if self.parts.action.uses_scheduler:
            find_scheduler(
                scheduler := own_scheduler("approximate" if scheduler is None else scheduler)
            )
        elif scheduler is not None:
            raise InputError("this env takes no scheduler: its action is the schedule")
        return scheduler

    @property
    def reward(self) -> Any:
        """This is as the argument of that name. A new one holds from the next episode on."""
        return self._reward

    @reward.setter
    def reward(self, reward: str | Reward | None) -> None:
        self._next_reward, self._reward = (
            copy.deepcopy(reward_part(self._ids_parts, reward)),
            reward,
        )

    @property
    def reward_space(self) -> gym.spaces.Box:
        """Where a step has a reward for each KPI, no step's lies outside this box."""
        if not self.parts.reward.is_vector:
            raise AttributeError("reward_space is for an env whose reward is a vector")
        return reward_bounds(self.simulator, self.parts)

    @property
    def seeds(self) -> Sequence[int] | None:
        """Resets without a seed go round these."""
        return self._seed_list.seeds

    @seeds.setter
    def seeds(self, seeds: Sequence[int] | None) -> None:
        self._seed_list = SeedList(seeds)

    def __model(self, seed: int) -> Model:
        """Return what the next episode simulates, if it has this seed."""
        config, track_delay = self.next_config, bool(self.track_delay or self.final_measures)
        if config.traffic is not None and config.scenario.traffic.lists_packets:
            raise InputError(
                "a traffic function takes the place of the scenario's arrivals, trace and bursts: "
                "leave those out"
            )
        mission = mission_of(config.scenario, seed)
        return Model(mission, config.traffic, config.link, track_delay, config.objective)

    def __attach(self, model: Model) -> None:
        self._programs, self._is_attached = None, False
        self.simulator = Simulator(model, self.parts.action.size)
        for part in reversed(self.parts):
            part.attach(self.simulator)
        self._is_attached = True

    @property
    def stages(self) -> list[str]:
        """List the names of what a step runs, in order."""
        listed = step_stages(self.parts, self.simulator.model, self.scheduler, lambda each, _: each)
        return list(map(name_of, listed.step))

    def _programs_of(self, **options: Any) -> list[Program]:
        state, model = self.simulator.state, self.simulator.model
        stages = step_stages(
            self.parts, model, self.scheduler, partial(repeat_on, state), **options
        )
        load_all(one for some in stages for one in some)
        return [Program(some, state) for some in stages]

    def programs(self) -> Programs:
        """Return the programs of this episode, which are compiled now if need be."""
        if self._programs is None:
            simulator, keys, on_phase = self.simulator, self.info_keys, self._on_phase
            watch = [lambda state: on_phase(self)] if on_phase else []
            start, step, last = self._programs_of(watch=watch)
            simulator.state.observation = self.parts.observation.memory(simulator.state)
            work = (simulator.steps / self.episode_steps - 1) * (
                simulator.world.max_candidates + 1000
            )
            is_long = work > _LONG_STEP and not step.needs_python
            outcome = memory_of(simulator.state.outcome, PLAIN_OUTCOME)
            views = outcome[["steps", "reward", *keys]], outcome["steps"].data
            self._programs = Programs(start, step, last, is_long, outcome[0], keys, *views)
        return self._programs

    @property
    def needs_python(self) -> bool:
        """Tell whether a step does more than the compiled code that a vector env runs."""
        is_plain = type(self).step is PhaseEnv.step and self.render_mode != "human"
        return not is_plain or self.programs().step.needs_python

    @property
    def has_episode(self) -> bool:
        """Tell whether the last reset, and every step since, ran to its end."""
        return self._last_step > 0

    def watch_phases(self, on_phase: Callable[[Any], None]) -> None:
        """Hand the env to a function after each phase."""
        self._on_phase, self._programs = on_phase, None

    def warn_if_idle(self) -> None:
        """Say once if the action cannot have mattered, once enough of an episode has passed."""
        can_tell = self._last_step and self.steps_taken >= min(self._last_step, _STEPS_TO_JUDGE)
        message = self.parts.action.why_idle() if can_tell else None
        if message and message not in self._said:
            self._said.add(message)
            note(message)

    def __restart(self, rng: np.random.Generator) -> None:
        """Draw a fleet. The parts get a stream of their own, so that they cannot move the world."""
        self._np_random = self._parts_rng = np.random.Generator(rng.bit_generator.jumped())  # type: ignore[attr-defined]
        self.simulator.restart(rng)
        state = self.simulator.state
        state.run.preference[:] = self.episode_config.preference
        state.pricing.marginal = self.parts.action.time_shares == "marginal"
        for part in reversed(self.parts):
            part.restart(state)

    def play_unobserved(self, action: Any, rng: np.random.Generator) -> Iterator[None]:
        """Hold an action for a whole episode, as a reward's baseline. Yield after each step."""
        start, step, last_step = self._programs_of(is_observed=False)
        self.__restart(rng)
        start.run()
        self.parts.action.take(action)
        for left in range(self.episode_steps, 0, -1):
            (step if left > 1 else last_step).run()
            yield

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options:
            self.configure(self.next_config.with_settings(**check_reset_options(options)))
        if any(getattr(part, "env", None) is not self for part in self.parts):
            raise InputError("set an env's own `parts` before its call of super().__init__")
        self.warn_if_idle()
        played = self.episode_seed if self.has_episode and self.steps_taken else None
        seed, self._last_step = self._seed_list.next_seed(seed, played), 0
        super().reset(seed=seed)
        if self.np_random is not self._parts_rng:  # it has just been seeded, or set
            self._world_rng = self.np_random
        number, rng = seed or 0, self._world_rng
        if seed is None and self.scenario.draw:  # an episode that its number can bring back
            number = int(rng.integers(2**53))
            rng = seeding.np_random(number)[0]
        model = self.__model(number)
        self.episode_config, self.episode_seed = self.next_config, seed
        self.episode_number += 1
        if self._next_reward is not self.parts.reward:
            self.parts, self._is_attached = self.parts._replace(reward=self._next_reward), False
            self._next_reward.env = self
        if model.scenario is not self.simulator.scenario or not self._is_attached:
            self.__attach(model)
        elif model[1:] != self.simulator.model[1:]:
            self._programs, self.simulator.model = None, model
        self.parts.reward.before_episode(rng)
        self.__restart(rng)
        self.programs().start.run()
        self._last_step = self.episode_steps
        observation, _, _, _, info = self.__observe()
        return observation, info

    def step(self, action: Any) -> Step:
        last = self._last_step
        if not last or (self._programs or self.programs()).steps[0] >= last:
            cause = "the episode has ended" if self.phases_done else "no episode has started"
            raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")
        self.parts.action.take(action)
        self.__simulate()
        return self.__observe()

    def __simulate(self) -> None:
        """Run the stages that `step.step_stages` lists."""
        programs = self._programs or self.programs()
        program = programs.step if programs.steps[0] + 1 < self._last_step else programs.last_step
        try:
            if programs.is_long:
                interruptibly(program.run, partial(self.simulator.state.status.fill, INTERRUPTED))
            else:
                program.run()
        except BaseException:
            if self.steps_taken > programs.steps[0] or programs.is_long:  # half of it is done
                self._last_step = 0
            raise

    def __observe(self) -> Step:
        """Read the observation, the reward and the KPIs from the state."""
        programs = self._programs or self.programs()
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

    def hold(self, action: Any) -> None:
        """Take one action in all the steps that are left, and skip what those would return."""
        self.step(action)
        for _ in range(self._last_step - self.steps_taken - 1) if self.parts.is_flat else ():
            self.__simulate()
        while self.steps_taken < self._last_step:
            PhaseEnv.step(self, action)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from leo_nbiot_env.rendering import Viewer  # matplotlib is slow to import

            self._viewer = Viewer(self.render_mode == "human", self.metadata["render_fps"])
        return self._viewer.draw(self.simulator)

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
    if any(hasattr(part, "reset") for part in parts):
        raise InputError("a part's reset would never run: call it restart(self, state)")
    if isinstance(parts.observation.features, str) or isinstance(parts.action.names, str):
        raise InputError("`names` and `features` must be lists of names: is a comma missing?")
    owner.features, owner.controls = tuple(parts.observation.features), tuple(parts.action.names)
    owner.action_size = parts.action.size
    owner.choices = tuple(np.ravel(parts.action.choices).tolist())
    if parts.reward.is_vector:
        owner.reward_dim = 3
