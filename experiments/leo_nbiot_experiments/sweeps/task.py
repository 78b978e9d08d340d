"""One run of a sweep: all that determines it, in a form that can travel to a worker."""

import copy
import hashlib
import json
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import leo_nbiot_agents
import leo_nbiot_env
from leo_nbiot_agents import Agent
from leo_nbiot_agents.env_maker import Registration
from leo_nbiot_agents.identity import UnknownCodeError, digest, vouches
from leo_nbiot_agents.player import Player
from leo_nbiot_env import InputError, Scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.envs.config import Config
from leo_nbiot_env.files import read_bytes, write_atomically
from leo_nbiot_env.notes import collected_notes
from leo_nbiot_env.scenario.sections import MAX_TRACE_MB
from leo_nbiot_env.world.building import build_world
from leo_nbiot_env.world.geometry import sites
from leo_nbiot_experiments.evaluation.episode import Job, play

MAP_SHAPE = (50, 20)  # cells along and across the strip


@cache
def model_digest() -> str:
    """Return a hash of the three packages' source, so that no result outlives a change to them."""
    total = hashlib.sha256()
    for file in (leo_nbiot_env.__file__, leo_nbiot_agents.__file__, Path(__file__).parent):
        for path in sorted(Path(file).parent.rglob("*.py")):
            total.update(path.read_bytes())
    return total.hexdigest()


def digest_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=16)
def _content(path: Path, stamp: tuple[int, int] | None) -> tuple[bytes, str]:
    content = read_bytes(path, MAX_TRACE_MB)
    return content, hashlib.sha256(content).hexdigest()


def _file_content(path: Path) -> tuple[bytes, str]:
    stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
    return _content(path.resolve(), stamp)


class Setup(NamedTuple):
    """This is an agent in a config, with what stands for the code of both in a run's key."""

    agent: Agent
    config: Config
    identity: str
    unknown: str  # the code that keeps its runs from being reused, if there is any

    @classmethod
    def of(cls, agent: Agent, config: Config) -> "Setup":
        try:
            return cls(agent, config, _identity(agent, config), "")
        except UnknownCodeError as error:
            return cls(agent, config, secrets.token_hex(), str(error))


def _identity(agent: Agent, config: Config) -> str:
    """An agent behaves the same under any name. `new_task` adds the scenario."""
    env = agent.env_id if vouches(agent) else Registration.of(agent.env_spec or agent.env_id)
    if not vouches(agent):
        digest(type(agent))  # which refuses a user's class before it is copied
        agent = copy.copy(agent)
        agent.name = ""
    return digest([agent, agent.scheduler, env, config[1:]])


class Task(NamedTuple):
    key: str
    model: str
    player: Any  # an `Agent`, until `ready` makes a `Player` of it
    config: Config
    files: dict[str, bytes]  # by section, so that workers need no shared disk
    seed: int
    labels: dict[str, Any]  # columns of the table; they do not affect the result
    fleet: sites.Reading | None = None  # so that no worker parses a large file again

    def ready(self) -> "Task":
        """Do any search that the agent needs for this config, which a stored run is spared."""
        fleet = sites.reading_of(self.config.scenario)
        return self._replace(player=Player.of(self.player, self.config), fleet=fleet)


def new_task(setup: Setup, seed: int, labels: dict[str, Any]) -> Task:
    scenario, files = setup.config.scenario, {}
    settings = scenario.model_dump(mode="json", exclude={"name"})
    for section, path in scenario.files.items():
        files[section], settings[section]["file"] = _file_content(path)
    key = digest_of([model_digest(), settings, setup.identity, seed])[:32]
    return Task(key, model_digest(), setup.agent, setup.config, files, seed, labels)


@cache
def _spare_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _path_here(path: Path, content: bytes) -> Path:
    """Return a path that has this content, and the same one each time, so that it is read once."""
    with suppress(InputError, OSError):
        if _file_content(path)[0] == content:
            return path
    spare = Path(_spare_folder().name, hashlib.sha256(content).hexdigest(), path.name)
    if not spare.exists():
        spare.parent.mkdir(exist_ok=True)
        write_atomically(spare, content, overwrite=True)
    return spare


def _backlog_map(devices: dict[str, Array]) -> list[list[float]] | None:
    if "along_km" not in devices:
        return None
    places = (devices["along_km"], devices["across_km"], MAP_SHAPE)
    counts = np.histogram2d(*places)[0]
    held_bytes = np.histogram2d(*places, weights=devices["buffered_bits"] / 8)[0]
    return list(np.round(held_bytes / np.maximum(counts, 1), 1).tolist())


@contextmanager
def noting_warnings(scenario: Scenario) -> Iterator[list[str]]:
    """Collect a run's warnings for its record. Those of the scenario the caller has had."""
    notes: list[str] = []
    with collected_notes() as caught:
        yield notes
    said = build_world(scenario).warnings
    notes += [text for text in caught if text not in said]


def run_task(task: Task) -> dict[str, Any]:
    """Run a task wherever this is called, and return its record."""
    if task.model != model_digest():
        raise RuntimeError("this worker has another version of leo-nbiot-env than the sweep")
    scenario = task.config.scenario
    sites.adopt(task.fleet)
    paths = {name: _path_here(scenario.files[name], one) for name, one in task.files.items()}
    if paths != scenario.files:
        scenario = scenario.with_changes({f"{name}.file": one for name, one in paths.items()})
    with noting_warnings(scenario) as notes:
        played = play(
            Job(task.player, task.config._replace(scenario=scenario), task.seed, _backlog_map)
        )
    return {
        "key": task.key,
        "labels": task.labels,
        "results": played.results,
        "warnings": notes,
        "backlog_bytes": played.devices,
        "scenario": task.config.scenario.model_dump(mode="json"),
        "model": task.model,
        "package_version": leo_nbiot_env.__version__,
    }


def run_afresh(task: Task) -> dict[str, Any]:
    """Run on a copy of the agent, so that no run leaves a trace in the next, as on a worker."""
    with suppress(Exception):
        task = task._replace(player=task.player._replace(agent=copy.deepcopy(task.player.agent)))
    return run_task(task)
