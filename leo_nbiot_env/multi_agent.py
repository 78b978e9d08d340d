"""A PettingZoo view of Mission-v2, in which each satellite decides for itself.

It needs the `multi-agent` extra.
"""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs import MissionV2Env
from leo_nbiot_env.envs.spec import takes_config
from leo_nbiot_env.errors import InputError, require, unknown
from leo_nbiot_env.schedulers.checks import whole_number
from leo_nbiot_env.state.service import SERVICE_KEYS

require("pettingzoo", "multi-agent")

from pettingzoo import ParallelEnv  # noqa: E402

__all__ = ["MissionParallelEnv", "parallel_env"]
_ENV_ID = "LeoNbIot/Mission-v2"


def _still_to_act(env: MissionV2Env) -> list[tuple[int, Array]]:
    """List the satellites that are still to act in this period, each with its observation."""
    state, observation, found = env.simulator.state, env.parts.observation, []
    first, seen = env.steps_taken, state.observation.copy()
    try:
        for taken in range(first, env.episode_steps):
            state.periods.progress.taken = taken
            observation.stages(env.simulator.model)[-1](state)
            found.append((env.satellite, observation.read()))
            if state.periods.timetable["is_last"][taken]:
                break
    finally:
        state.periods.progress.taken, state.observation[:] = first, seen
    return found


class MissionParallelEnv(ParallelEnv[str, Array, Array]):
    """The satellites that are over the fleet act at once, and all get the one reward.

    An agent is a seat, such as `cell_0`, which a satellite keeps for its pass. So the agents are
    the same on every mission. `info["satellite"]` says who sits there. For an empty seat it is -1,
    the observation is zeros and the action is ignored. If a period has more satellites than there
    are `seats`, it takes several steps, with the same result.

    Spaces, rewards and `info` are those of Mission-v2, and `mission` is that env underneath.
    """

    metadata = {"name": "leo_nbiot_mission_v2", **MissionV2Env.metadata}  # noqa: RUF012

    @takes_config
    def __init__(
        self,
        scenario: Any = None,
        *,
        env_id: str = _ENV_ID,
        seats: int = 3,
        **arguments: Any,
    ) -> None:
        if str(env_id).removeprefix("leo_nbiot_env:") != _ENV_ID:
            raise InputError(unknown("env id for this view", env_id, [_ENV_ID]))
        self.possible_agents = [f"cell_{n}" for n in range(whole_number("seats", seats, 1, 2000))]
        self.mission, self.agents = MissionV2Env(scenario, **arguments), list[str]()
        self.render_mode, seen = self.mission.render_mode, self.mission.observation_space
        self.observation_spaces = {one: deepcopy(seen) for one in self.possible_agents}
        self.action_spaces = {a: deepcopy(self.mission.action_space) for a in self.possible_agents}
        if self.mission.parts.reward.is_vector:  # by MOMAland's convention
            self.reward_spaces = dict.fromkeys(self.possible_agents, self.mission.reward_space)
        size = seats * len(self.mission.features) + 1 + len(SERVICE_KEYS)
        self.state_space = spaces.Box(seen.low[0], seen.high[0], (size,), np.float32)  # type: ignore[attr-defined]
        self._seated: dict[int, str] = {}  # by satellite, in the order in which they act
        self._seen = np.zeros((seats, len(self.mission.features)), np.float32)
        self._was_seeded = False

    @property
    def np_random(self) -> np.random.Generator:
        return self.mission.np_random

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def _seat(self, info: dict[str, Any]) -> tuple[dict[str, Array], dict[str, Any]]:
        """Return each seat's observation and `info`."""
        seats = self.possible_agents
        acting = dict(_still_to_act(self.mission)[: len(seats)])
        kept = {one: seat for one, seat in self._seated.items() if one in acting}
        free = (seat for seat in seats if seat not in kept.values())
        self._seated = {one: kept.get(one) or next(free) for one in acting}
        self._seen, infos = np.zeros_like(self._seen), {s: info | {"satellite": -1} for s in seats}
        for satellite, seat in self._seated.items():
            self._seen[seats.index(seat)], infos[seat]["satellite"] = acting[satellite], satellite
        return dict(zip(seats, self._seen.copy(), strict=True)), infos

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        self.agents, self._was_seeded = [], self._was_seeded or seed is not None
        if not self._was_seeded:  # or copies of this env, as SuperSuit makes them, would draw alike
            self.mission.np_random = np.random.default_rng()
        info = self.mission.reset(seed=seed, options=options)[1]
        self.agents, self._seated = list(self.possible_agents), {}
        return self._seat(info)

    def step(self, actions: dict[str, Any]) -> Any:
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset() before step()")
        if missing := [seat for seat in self._seated.values() if seat not in actions]:
            raise InputError(f"{missing[0]} has a satellite, and no action")
        checked = [
            self.mission.parts.action.checked(actions[seat]) for seat in self._seated.values()
        ]
        steps, seats = [self.mission.step(action) for action in checked], self.possible_agents
        _, _, terminated, truncated, info = steps[-1]
        observations, infos = self._seat(info)
        self.agents = [] if terminated or truncated else self.agents
        shared = sum(step[1] for step in steps), terminated, truncated
        return observations, *(dict.fromkeys(seats, one) for one in shared), infos

    def state(self) -> Array:
        """For a central critic, return each seat's observation, and then what no satellite can
        know.

        That is the share of the episode that has been played, and the service KPIs so far.
        """
        scores = self.mission.scores()
        played = self.mission.steps_taken / self.mission.episode_steps
        hidden = [played, *(scores.get(key, 0) for key in SERVICE_KEYS)]
        return np.append(self._seen, hidden).astype(np.float32)

    def render(self) -> Any:
        return self.mission.render()

    def close(self) -> None:
        self.mission.close()


def parallel_env(scenario: Any = None, **arguments: Any) -> MissionParallelEnv:
    """Make the view. It takes Mission-v2's arguments and `seats`, also as one dict."""
    return MissionParallelEnv(scenario, **arguments)
