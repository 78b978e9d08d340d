"""Gymnasium wrappers."""

from typing import Any, cast

import gymnasium as gym

from leo_nbiot_env.envs.core import PhaseEnv, Step


class FinalMeasures(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """This works as `final_measures=True`, also where a wrapper below cuts an episode short."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._core = cast(PhaseEnv, env.unwrapped)
        self._core.track_delay = True

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated or truncated:
            info = {**info, **self._core.measures()}
        return observation, reward, terminated, truncated, info
