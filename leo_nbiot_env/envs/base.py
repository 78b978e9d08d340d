"""What all the environments share: arguments, reset, the end of a step, and rendering."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import gymnasium as gym
import numpy as np

from leo_nbiot_env.envs import kernel
from leo_nbiot_env.envs.observations import FEATURES
from leo_nbiot_env.envs.rewards import DEFAULT_PREFERENCE
from leo_nbiot_env.errors import InputError, unknown
from leo_nbiot_env.jit import Array
from leo_nbiot_env.kpis import KPI_KEYS
from leo_nbiot_env.scenario import Scenario, load_scenario
from leo_nbiot_env.schedulers.checks import proportions
from leo_nbiot_env.simulator import Simulator

if TYPE_CHECKING:
    from leo_nbiot_env.envs.viewer import Viewer

ScenarioSource: TypeAlias = str | os.PathLike[str] | Scenario
Step: TypeAlias = tuple[Any, Any, bool, bool, dict[str, Any]]

# Keyword arguments that stand for a setting of the scenario.
SHORTCUTS = {
    "passes": "passes",
    "orbits": "orbits.file",
    "satellites": "orbits.satellites",
    "hours": "orbits.hours",
    "start": "orbits.start",
    "fleet": "fleet.file",
}


def resolve_scenario(scenario: ScenarioSource | None = None, **shortcuts: Any) -> Scenario:
    """Load a scenario and apply SHORTCUTS. By default `small`; with `orbits`, a full carrier."""
    for name in shortcuts:
        if name not in SHORTCUTS:
            others = ("scenario", "scheduler", "preference", "render_mode", "track_delay")
            raise InputError(unknown("argument", name, (*SHORTCUTS, *others)))
    changes = {SHORTCUTS[name]: value for name, value in shortcuts.items() if value is not None}
    if scenario is None:
        scenario = Scenario(name="mission") if "orbits.file" in changes else "small"
    loaded = load_scenario(scenario)
    if loaded.strip and "orbits.file" in changes:
        changes.setdefault("passes", None)  # the strip's passes say nothing of these orbits
    elif loaded.strip and any(key.startswith("orbits.") for key in changes):
        raise InputError("satellites, hours and start need orbits, and this scenario flies a strip")
    return loaded.with_changes(changes) if changes else loaded


class PhaseEnv(gym.Env[Any, Any]):
    """One step is one data phase.

    ## Reward
    Over an episode, rewards sum to 100 × the preference-weighted final KPIs, with throughput
    counted in units of 10 kbit/s for each subcarrier (120 kbit/s on a full carrier).

    ## Episode end
    `terminated` after the last phase of the last pass. `info` holds the running
    `throughput_kbps`, `user_fairness` and `coverage_fairness` at reset and at every step.

    ## Arguments
    - `scenario`: a preset's name, a TOML path or a `Scenario`. Default `"small"`.
    - `passes`, and for real missions `orbits`, `satellites`, `fleet`, `hours` and `start`:
      replace those settings of the scenario.
    - `preference`: weights of throughput, user fairness and coverage fairness.
      `reset(options={"preference": ...})` changes it from that episode on.
    - `render_mode`: `"rgb_array"` or `"human"`.
    - `track_delay`: follow each packet, for the delays in `measures()`. It slows a step a little.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 6}  # noqa: RUF012
    action_size: ClassVar[int] = 0
    features: ClassVar[tuple[str, ...]] = FEATURES

    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        preference: Sequence[float] | None = None,
        render_mode: str | None = None,
        track_delay: bool = False,
        **shortcuts: Any,
    ) -> None:
        if render_mode is not None and render_mode not in PhaseEnv.metadata["render_modes"]:
            raise InputError(unknown("render mode", render_mode, PhaseEnv.metadata["render_modes"]))
        self.metadata = dict(PhaseEnv.metadata)  # Gymnasium's vector envs write to it
        self.render_mode = render_mode
        self.preference = proportions(
            "preference", DEFAULT_PREFERENCE if preference is None else preference
        )
        self.scenario = self._adapt(resolve_scenario(scenario, **shortcuts))
        self._simulator = Simulator(self.scenario, self.action_size, len(self.features))
        # A limited buffer drops its oldest packets, so it must follow them too.
        self._track_delay = track_delay or self.scenario.traffic.buffer_limit_bytes is not None
        self._running = False
        self._viewer: Viewer | None = None

    def _adapt(self, scenario: Scenario) -> Scenario:
        return scenario

    def _observe(self) -> Any:
        return self._simulator.state.observation.copy()

    def _restart(self) -> None:
        self._simulator.restart(self.np_random)
        self._simulator.run["preference"] = self.preference
        self._simulator.run["track_delay"] = self._track_delay

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and "preference" in options:
            self.preference = proportions("preference", options["preference"])
        super().reset(seed=seed)
        self._restart()
        observation, _, _, _, info = self._advance()
        return observation, info

    def _refuse_idle_step(self) -> None:
        ended = self._simulator.run["step"] > 0
        cause = "the episode has ended" if ended else "no episode has started"
        raise gym.error.ResetNeeded(f"{cause}: call reset() before step()")

    def _advance(self) -> Step:
        kernel.advance(self._simulator.handle)
        throughput, user, coverage, _, _, _, reward, ended = self._simulator.state.outcome.tolist()
        self._running = not ended
        info = {KPI_KEYS[0]: throughput, KPI_KEYS[1]: user, KPI_KEYS[2]: coverage}
        if self.render_mode == "human":
            self.render()
        return self._observe(), reward, bool(ended), False, info

    @property
    def episode_steps(self) -> int:
        """How many steps an episode has."""
        return self._simulator.steps

    def measures(self) -> dict[str, float]:
        """Delay, drops, devices never served and grid use so far. This reads the whole fleet."""
        return self._simulator.measures()

    def device_table(self) -> dict[str, Array]:
        """Each device's place, coverage level, and bits generated, sent, dropped and buffered."""
        return self._simulator.device_table()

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
        return {**vars(self), "_viewer": None}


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
