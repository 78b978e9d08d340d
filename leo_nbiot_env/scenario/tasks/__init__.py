"""The benchmark's tasks, as scenario files that list every setting and so follow no preset."""

from pathlib import Path
from typing import NamedTuple


class FrozenTask(NamedTuple):
    stem: str  # of its file in this folder
    preference: tuple[float, float, float] = (1, 1, 1)
    objective: str = "paper"

    @property
    def file(self) -> Path:
        return Path(__file__).with_name(f"{self.stem}.toml")


FROZEN_TASKS = {
    "small": FrozenTask("small"),
    "hotspots": FrozenTask("hotspots"),
    "paper-20": FrozenTask("paper-20"),
    "unseen": FrozenTask("unseen"),
    "small-throughput": FrozenTask("small", (1, 0, 0)),
    "small-users": FrozenTask("small", (0.2, 0.7, 0.1)),
    "small-coverage": FrozenTask("small", (0.2, 0.1, 0.7)),
    "alarms": FrozenTask("alarms"),
    "unseen-mission": FrozenTask("unseen-mission", objective="service"),
    "missions-v2": FrozenTask("missions-v2", objective="service"),
}
