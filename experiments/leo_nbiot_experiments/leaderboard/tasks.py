"""What the benchmark fixes: scenarios, preferences and test seeds."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from leo_nbiot_agents.agent import ACCESS_ID, MISSION_V2_ID, SCORING_ID
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.envs import Config
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.scenario.tasks import FROZEN_TASKS

FOLDER = Path(__file__).parent
FRONT = ("small-throughput", "small", "small-users", "small-coverage")  # one scenario's tasks
_FIRST_SEED = 11
_TWELFTH_OF_PAPER = {
    "fleet.devices": 50_000,
    "radio": {"phase_subframes": 1200, "idle_subframes": 2400, "subcarriers": 3},
}


class BoardTask(NamedTuple):
    source: str  # its name among the frozen tasks
    seed_count: int
    stand_in: Mapping[str, Any] = MappingProxyType({})  # changes to a model that is quick to search
    constant_of: str = SCORING_ID  # the id whose best constant action is searched

    @property
    def scenario(self) -> Scenario:
        return load_scenario(FROZEN_TASKS[self.source].file)

    @property
    def preference(self) -> tuple[float, float, float]:
        return FROZEN_TASKS[self.source].preference

    @property
    def objective(self) -> str:
        return FROZEN_TASKS[self.source].objective

    @property
    def config(self) -> Config:
        return Config(self.scenario).with_settings(
            preference=self.preference, objective=self.objective
        )

    @property
    def seeds(self) -> range:
        return range(_FIRST_SEED, _FIRST_SEED + self.seed_count)


TASKS = {
    task.source: task
    for task in (
        BoardTask("small", 20),
        BoardTask("hotspots", 20),
        BoardTask("paper-20", 5, _TWELFTH_OF_PAPER),
        BoardTask("unseen", 10),
        BoardTask("small-throughput", 20),
        BoardTask("small-users", 20),
        BoardTask("small-coverage", 20),
        BoardTask("alarms", 100, constant_of=ACCESS_ID),
        BoardTask("unseen-mission", 10, constant_of=MISSION_V2_ID),
        BoardTask("missions-v2", 100, constant_of=MISSION_V2_ID),
    )
}


def chosen(names: Sequence[str] | None) -> dict[str, BoardTask]:
    wanted = names or list(TASKS)
    for name in wanted:
        if name not in TASKS:
            raise InputError(unknown("task", name, TASKS))
    return {name: task for name, task in TASKS.items() if name in wanted}
