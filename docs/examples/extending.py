"""A reward, a traffic model and a link of your own."""

import gymnasium as gym
import numpy as np


class FreshData(gym.Wrapper):
    """Pays for delivered bits, and half as much for each hour that they have waited."""

    def step(self, action: np.ndarray) -> tuple:
        waiting = self.unwrapped.candidates()  # before the step: who asks, and since when
        age_s = dict(zip(waiting["device"], waiting["age_s"], strict=True))
        observation, _, terminated, truncated, info = self.env.step(action)
        sent = self.unwrapped.grants()  # after it: who sent how much
        hours = np.array([age_s[device] for device in sent["device"]]) / 3600
        reward = float(np.sum(sent["bits"] * 0.5**hours)) / 10_000
        return observation, reward, terminated, truncated, info


def morning_rush(devices: dict, duration_s: float, rng: np.random.Generator) -> tuple:
    """Every device reports once a day, at around six in the morning."""
    count, days = len(next(iter(devices.values()))), int(duration_s // 86_400) + 1
    device = np.tile(np.arange(count), days)
    time_s = np.repeat(np.arange(days), count) * 86_400 + rng.normal(6 * 3600, 1800, len(device))
    during = (time_s >= 0) & (time_s <= duration_s)
    return device[during], time_s[during], np.full(during.sum(), 50)


# 3GPP TR 38.811, rural, S band, at 10° to 90°; quoted second-hand.
ELEVATION_DEG = np.arange(10, 91, 10)
LINE_OF_SIGHT = np.array([78.2, 86.9, 91.9, 92.9, 93.5, 94.0, 94.9, 95.2, 99.8]) / 100
CLUTTER_LOSS_DB = np.array([19.52, 18.17, 18.42, 18.28, 18.63, 17.68, 16.5, 16.3, 16.3])


def rural(in_beam: dict, rng: np.random.Generator) -> dict:
    """In each phase a device either sees the satellite, or suffers the clutter's loss."""
    elevation = in_beam["elevation_deg"]
    blocked = rng.random(len(elevation)) > np.interp(elevation, ELEVATION_DEG, LINE_OF_SIGHT)
    return {"loss_db": blocked * np.interp(elevation, ELEVATION_DEG, CLUTTER_LOSS_DB)}


if __name__ == "__main__":
    env = FreshData(gym.make("leo_nbiot_env:LeoNbIot/Control-v0", traffic=morning_rush, link=rural))
    env.reset(seed=0)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(env.unwrapped.episode_steps)]
    print(f"return {sum(rewards):.1f}", env.unwrapped.measures())
