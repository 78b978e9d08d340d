"""What all the environments share: arguments, reset, the end of a step, and rendering."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.programs import Program, compile_now
from leo_nbiot_env.compiled.records import Record, memory_of
from leo_nbiot_env.envs import observations, rewards
from leo_nbiot_env.envs.arguments import (
    PlainSpec,
    check_reset_options,
    resolve_scenario,
    takes_config,
)
from leo_nbiot_env.envs.flight import (
    Flight,
    checked_objective,
    own_function,
    warn_of_task_preference,
)
from leo_nbiot_env.envs.observations import FEATURES
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE
from leo_nbiot_env.envs.views import EpisodeViews, Flown
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.scenario import Scenario, load_scenario
from leo_nbiot_env.scenario.toml_file import ScenarioSource
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.simulator import Model, Simulator, phase
from leo_nbiot_env.state import Stage, State
from leo_nbiot_env.state.records import PLAIN_OUTCOME
from leo_nbiot_env.world.building import build_world, mission_of, warn_of
from leo_nbiot_env.world.link.own_link import LinkFunction
from leo_nbiot_env.world.traffic.packets import TrafficFunction

if TYPE_CHECKING:
    from leo_nbiot_env.envs.viewer import Viewer

Step: TypeAlias = tuple[Any, Any, bool, bool, dict[str, Any]]
_TELLING_STEPS = 100


class Programs(NamedTuple):
    """An env's stages, ready to run on its simulator's state."""

    start: Program[State]  # up to the first observation
    step: Program[State]
    last_step: Program[State]
    summary: Array  # the state's, as an observation
    outcome: Any  # the state's, as a plain NumPy record, which is quicker to read
    kpi_keys: tuple[str, ...]  # of the outcome, for `info`
    reported: Any  # a view of the outcome's reward and those KPIs, to read in one call


class PhaseEnv(EpisodeViews, PlainSpec, gym.Env[Any, Any]):
    """One step is one data phase.

    ## Reward
    Over an episode, rewards sum to 100 × the preference-weighted final KPIs of the objective, with
    throughput counted in units of 10 kbit/s for each 15 kHz (120 kbit/s on a full carrier).

    ## Episode end
    `terminated` after the last phase of the last pass. `info` holds the running
    `throughput_kbps`, `user_fairness` and `coverage_fairness` at reset and at every step.

    ## Arguments
    - `scenario`: the name of a preset or a task, a TOML path, a dict with that file's keys, or a
      `Scenario`. Default `"small"`.
    - `passes`, and for real missions `orbits`, `satellites`, `fleet`, `stations`, `hours` and
      `start`: replace those settings of the scenario.
    - `objective`: `"paper"` weighs throughput, user fairness and coverage fairness. `"service"`
      weighs `on_time_share`, `freshness` and `energy_efficiency`, which `info` then holds too.
    - `preference`: the weights of the objective's three KPIs.
    - `traffic`: `f(devices, duration_s, rng) -> (device, time_s, size_bytes)`, called once for
      each episode, in place of the scenario's packets.
    - `link`: `f(in_beam, rng) -> mcs`, called once for each phase, with -1 for no link.
    - `render_mode`: `"rgb_array"` or `"human"`.
    - `track_delay`: follow each packet, for the delays in `measures()`. It slows a step a little.
    - `final_measures`: add `measures()`, with the delays, to an episode's last `info`.

    The class also takes them all as one dict. `scenario`, `objective` and `preference` can be
    changed as attributes or as options of `reset`, and then hold from the next episode on.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 6}  # noqa: RUF012
    action_size: ClassVar[int] = 0
    features: ClassVar[tuple[str, ...]] = FEATURES
    default_objective: ClassVar[str] = "paper"

    @takes_config
    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        preference: Sequence[float] | None = None,
        objective: str | None = None,
        traffic: TrafficFunction | str | None = None,
        link: LinkFunction | str | None = None,
        render_mode: str | None = None,
        track_delay: bool = False,
        final_measures: bool = False,
        **shortcuts: Any,
    ) -> None:
        if render_mode is not None and render_mode not in PhaseEnv.metadata["render_modes"]:
            raise InputError(unknown("render mode", render_mode, PhaseEnv.metadata["render_modes"]))
        self.metadata = dict(PhaseEnv.metadata)  # Gymnasium's vector envs write to it
        self.render_mode = render_mode
        self.track_delay, self.final_measures = track_delay, final_measures
        warn_of_task_preference(scenario, preference)
        self.preference = DEFAULT_PREFERENCE if preference is None else preference
        self.objective = self.default_objective if objective is None else objective
        if scenario is None:
            scenario = self.default_scenario(
                bool(shortcuts.get("orbits") or shortcuts.get("fleet"))
            )
        self.scenario = resolve_scenario(scenario, **shortcuts)
        self.traffic, self.link = own_function("traffic", traffic), own_function("link", link)
        self._flown = Flown(self.flight, None)
        self._simulator = Simulator(self._model(self._flown.flight), self.action_size)
        self._doubted: set[str] = set()
        self._ready: Programs | None = None  # compiled at the first reset
        self._steps_left = 0
        self._viewer: Viewer | None = None

    @property
    def preference(self) -> tuple[float, float, float]:
        """The weights of the three KPIs, scaled to sum to 1."""
        return self._preference

    @preference.setter
    def preference(self, weights: Sequence[float]) -> None:
        self._preference = proportions("preference", weights)

    @property
    def objective(self) -> str:
        """Which three KPIs the reward weighs: `"paper"` or `"service"`."""
        return self._objective

    @objective.setter
    def objective(self, name: str) -> None:
        self._objective = checked_objective(name)

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, source: ScenarioSource) -> None:
        scenario = self.adapted(load_scenario(source))
        self._check_scenario(scenario)
        warn_of(build_world(scenario))
        self._scenario = scenario

    @property
    def flight(self) -> Flight:
        """What the next episode will fly, from the attributes as they stand."""
        return Flight(*(getattr(self, name) for name in Flight._fields)).with_settings()

    @property
    def flown(self) -> Flown:
        """The flight and the seed of the episode that is running, or that ended last."""
        return self._flown

    @property
    def info_keys(self) -> tuple[str, ...]:
        """What `info` holds in every step. The paper's three KPIs come last."""
        return self._flown.flight.kpi_keys

    @classmethod
    def default_scenario(cls, own_files: bool) -> str | None:
        """The preset that this env flies in place of the usual one, with a user's files or not."""
        return None

    @classmethod
    def adapted(cls, scenario: Scenario) -> Scenario:
        """The scenario that this env flies when it is given `scenario`."""
        return scenario

    def _check_scenario(self, scenario: Scenario) -> None:
        """Refuse a scenario that this env cannot change to."""

    def _model(self, flight: Flight, seed: int = 0) -> Model:
        if flight.traffic is not None and flight.scenario.traffic.lists_packets:
            raise InputError(
                "a traffic function takes the place of the scenario's arrivals, trace and bursts: "
                "leave those out"
            )
        track_delay = bool(self.track_delay or self.final_measures)
        mission = mission_of(flight.scenario, seed)
        return Model(mission, flight.traffic, flight.link, track_delay, flight.objective)

    def _prepare(self, simulator: Simulator) -> None:
        """Set up what this env adds to the state, before each episode."""

    def _scheduling(self) -> list[Stage]:
        """The stages from the action to each candidate's subcarrier."""
        raise NotImplementedError

    def _after_sending(self) -> list[Stage]:
        return []

    def _observing(self) -> list[Stage]:
        return [observations.observe]

    def _observing_the_end(self) -> list[Stage]:
        """After the last phase, when no beam is left to look at."""
        return self._observing()

    def _observed(self, state: State) -> Record:
        """The record whose first fields are `features`."""
        return state.summary

    def _stages(self, model: Model) -> tuple[list[Stage], list[Stage], list[Stage]]:
        """Those that open a phase, that play it, and that end the episode."""
        paying = rewards.pay(model.objective)
        return (
            [*phase.open_phase(model), paying, *self._observing()],
            [*self._scheduling(), *phase.close_phase(model), *self._after_sending()],
            [*phase.close_episode(model), paying, *self._observing_the_end()],
        )

    def _all_stages(self) -> list[Stage]:
        """Those of the next episode, for `compile_ahead`."""
        return [one for some in self._stages(self._model(self.flight)) for one in some]

    @property
    def _programs(self) -> Programs:
        if self._ready is None:
            state = self._simulator.state
            opening, acting, ending = self._stages(self._simulator.model)
            compile_now([*opening, *ending, *acting])
            state.observation = memory_of(self._observed(state), np.float32)[: len(self.features)]
            outcome, kpi_keys = memory_of(state.outcome, PLAIN_OUTCOME), self.info_keys
            self._ready = Programs(
                Program(opening, state),
                Program([*acting, *opening], state),
                Program([*acting, *ending], state),
                state.observation,
                outcome[0],
                kpi_keys,
                outcome[["reward", *kpi_keys]],
            )
        return self._ready

    def _observe(self) -> Any:
        return self._programs.summary.copy()

    def _doubt(self) -> str | None:
        """Why the action can have made next to no difference in this episode, if that is so."""
        return None

    def _warn_if_idle(self) -> None:
        """Once an episode has ended, or has been left after enough steps to tell."""
        long_enough = self.steps_taken >= min(self.episode_steps, _TELLING_STEPS)
        if long_enough and (doubt := self._doubt()) and doubt not in self._doubted:
            self._doubted.add(doubt)
            warnings.warn(doubt, stacklevel=1)

    def _restart(self, seed: int | None) -> None:
        """Draw the episode's fleet, and open its first phase."""
        self._warn_if_idle()
        flight, self._steps_left = self.flight, 0
        number, rng = seed or 0, self.np_random
        if seed is None and flight.scenario.draw:  # an episode that its number can bring back
            number = int(rng.integers(2**53))
            rng = seeding.np_random(number)[0]
        model, self._flown = self._model(flight, number), Flown(flight, seed)
        if model.scenario is not self._simulator.scenario:
            self._simulator, self._ready = Simulator(model, self.action_size), None
        elif model[1:] != self._simulator.model[1:]:
            self._simulator.model, self._ready = model, None
        self._begin(rng)
        self._steps_left = self.episode_steps

    def _begin(self, rng: np.random.Generator) -> None:
        self._simulator.restart(rng)
        self._prepare(self._simulator)
        self._simulator.state.run.preference[:] = self._flown.flight.preference
        self._programs.start.run()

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
        super().reset(seed=seed)
        self._restart(seed)
        observation, _, _, _, info = self._report()
        return observation, info

    def _refuse_idle_step(self) -> None:
        ended = self._simulator.state.run.step > 0
        cause = "the episode has ended" if ended else "no episode has started"
        raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")

    def _advance(self) -> Step:
        """Run a step's stages on the action that has been put into the state."""
        programs = self._programs
        try:
            (programs.step if self._steps_left > 1 else programs.last_step).run()
        except BaseException:
            if self.steps_taken > self.episode_steps - self._steps_left:  # it cannot be tried again
                self._steps_left = 0
            raise
        self._steps_left -= 1
        return self._report()

    def _report(self) -> Step:
        programs, ended = self._programs, self._steps_left == 0
        reward, *kpis = programs.reported.item()
        info = dict(zip(programs.kpi_keys, kpis, strict=True))
        if ended:
            self._warn_if_idle()
            info |= self.measures() if self.final_measures else {}
        if self.render_mode == "human":
            self.render()
        return self._observe(), reward, ended, False, info

    def _watch_phases(self, on_phase: Callable[[Any], None]) -> None:
        """From the next reset on, hand the env to a function after each phase."""
        plain_step = self.step

        def step(action: Any) -> Any:
            result = plain_step(action)
            on_phase(self)
            return result

        self.step = step  # type: ignore[method-assign]

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from leo_nbiot_env.envs.viewer import Viewer

            self._viewer = Viewer(self.render_mode == "human", self.metadata["render_fps"])
        return self._viewer.draw(self._simulator)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None, "_ready": None}


def as_action(action: Any, shape: tuple[int, ...]) -> Array:
    """An action as an array of real numbers of the right shape."""
    try:
        array = np.asarray(action)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"the action must be an array of numbers, not {action!r:.60}")
    if array.shape != shape:
        raise InputError(f"the action must have shape {shape}, not {array.shape}")
    return array
