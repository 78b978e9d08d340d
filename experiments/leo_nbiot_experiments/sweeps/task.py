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
import leo_nbiot_experiments
from leo_nbiot_agents import Agent, code_hash
from leo_nbiot_agents.baselines.profit_agent import AsAction
from leo_nbiot_agents.player import Player
from leo_nbiot_env import Scenario
from leo_nbiot_env.catching import catching
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.compiled.plain import source_digest
from leo_nbiot_env.envs.flight import Flight
from leo_nbiot_env.files import read_bytes
from leo_nbiot_env.scenario.sections import MAX_TRACE_MB
from leo_nbiot_env.world.building import build_world
from leo_nbiot_experiments.evaluation.episode import Job, play

MAP_SHAPE = (50, 20)  # cells along and across the strip


@cache
def model_digest() -> str:
    """A hash of the three packages' source, so that no result outlives a change to them."""
    modules = (leo_nbiot_env, leo_nbiot_agents, leo_nbiot_experiments)
    return digest_of([source_digest(Path(str(module.__file__)).parent) for module in modules])


def digest_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=16)
def _content(path: Path, stamp: tuple[int, int] | None) -> tuple[bytes, str]:
    content = read_bytes(path, MAX_TRACE_MB)
    return content, hashlib.sha256(content).hexdigest()


class Entrant(NamedTuple):
    """A player with its settings, and what stands in a run's key for the code of both."""

    player: Player
    flight: Flight
    mark: Any
    unknown: str  # why its runs cannot be reused, or empty

    @classmethod
    def of(cls, agent: Agent, flight: Flight) -> "Entrant":
        player = Player.of(agent, flight)
        try:
            return cls(player, flight, _mark(player, flight), "")
        except code_hash.OpaqueError as error:
            return cls(player, flight, secrets.token_hex(), str(error))


def _mark(player: Player, flight: Flight) -> list[Any]:
    agent = player.agent.agent if isinstance(player.agent, AsAction) else player.agent
    kind = type(agent)
    around = [player.registration, player.scheduler, flight[1:]]  # `new_task` has the scenario
    try:
        behaviour = code_hash.digest(_nameless(agent))
    except code_hash.OpaqueError:
        if "identity" not in vars(kind) or not code_hash.is_users(kind.__module__):
            raise
        behaviour = code_hash.code_digest(kind)  # its author vouches for what it reads
    return [agent.identity(), behaviour, code_hash.digest(around)]


def _nameless(agent: Agent) -> Agent:
    """Our own agents behave the same under any name."""
    if code_hash.is_users(type(agent).__module__):
        return agent
    agent = copy.copy(agent)
    agent.name = ""
    return agent


class Task(NamedTuple):
    key: str
    model: str
    player: Player
    flight: Flight
    files: dict[str, bytes]  # by section, so that workers need no shared disk
    seed: int
    labels: dict[str, Any]  # columns of the table; they do not affect the result


def new_task(entrant: Entrant, seed: int, labels: dict[str, Any]) -> Task:
    scenario, files = entrant.flight.scenario, {}
    settings = scenario.model_dump(mode="json", exclude={"name"})
    for section, path in scenario.files.items():
        stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
        files[section], settings[section]["file"] = _content(path.resolve(), stamp)
    key = digest_of([model_digest(), settings, entrant.mark, seed])[:32]
    return Task(key, model_digest(), entrant.player, entrant.flight, files, seed, labels)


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
    with catching(UserWarning, RuntimeWarning) as caught:
        yield notes
    said = build_world(scenario).warnings
    notes += [text for text in caught if text not in said]


def run_task(task: Task) -> dict[str, Any]:
    """Run a task wherever this is called, and return its record."""
    if task.model != model_digest():
        raise RuntimeError("this worker has another version of leo-nbiot-env than the sweep")
    with tempfile.TemporaryDirectory() as folder:
        for section, content in task.files.items():
            Path(folder, section).write_bytes(content)
        moved = {f"{name}.file": Path(folder, name) for name in task.files}
        flight = task.flight._replace(scenario=task.flight.scenario.with_changes(moved))
        with noting_warnings(flight.scenario) as notes:
            played = play(Job(task.player, flight, task.seed, _backlog_map))
    return {
        "key": task.key,
        "labels": task.labels,
        "results": played.results,
        "warnings": notes,
        "backlog_bytes": played.devices,
        "scenario": task.flight.scenario.model_dump(mode="json"),
        "model": task.model,
        "package_version": leo_nbiot_env.__version__,
    }


def run_afresh(task: Task) -> dict[str, Any]:
    """On a copy of the agent, so that no run leaves a trace in the next, as on a worker."""
    with suppress(Exception):
        task = task._replace(player=task.player._replace(agent=copy.deepcopy(task.player.agent)))
    return run_task(task)
