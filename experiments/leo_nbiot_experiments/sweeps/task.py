"""One run of a sweep: all that determines it, in a form that can travel to a worker."""

import hashlib
import json
import tempfile
import warnings
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import leo_nbiot_env
from leo_nbiot_agents import Agent
from leo_nbiot_env import Scenario
from leo_nbiot_env.files import read_bytes
from leo_nbiot_env.jit import Array, source_digest
from leo_nbiot_env.scenario.fleet_file import MAX_FILE_MB
from leo_nbiot_experiments.episode import run_episode

MAP_SHAPE = (50, 20)  # cells along and across the strip


@cache
def model_digest() -> str:
    """A hash of the simulator's source, so that no result outlives a change to the model."""
    return source_digest()


def digest_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=16)
def _content(path: Path, stamp: tuple[int, int] | None) -> tuple[bytes, str]:
    content = read_bytes(path, MAX_FILE_MB)
    return content, hashlib.sha256(content).hexdigest()


class Task(NamedTuple):
    key: str
    model: str
    agent: Agent
    scenario: Scenario
    files: dict[str, bytes]  # by section, so that workers need no shared disk
    seed: int
    preference: tuple[float, float, float]
    labels: dict[str, Any]  # columns of the table; they do not affect the result


def new_task(
    agent: Agent,
    scenario: Scenario,
    seed: int,
    preference: tuple[float, float, float],
    labels: dict[str, Any],
) -> Task:
    settings, files = scenario.model_dump(mode="json", exclude={"name"}), {}
    for section, path in scenario.files.items():
        stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
        files[section], settings[section]["file"] = _content(path.resolve(), stamp)
    key = digest_of([model_digest(), settings, agent.fastest().identity(), seed, preference])[:32]
    return Task(key, model_digest(), agent, scenario, files, seed, preference, labels)


def _backlog_map(devices: dict[str, Array]) -> list[list[float]] | None:
    if "along_km" not in devices:
        return None
    places = (devices["along_km"], devices["across_km"], MAP_SHAPE)
    counts = np.histogram2d(*places)[0]
    held_bytes = np.histogram2d(*places, weights=devices["buffered_bits"] / 8)[0]
    return list(np.round(held_bytes / np.maximum(counts, 1), 1).tolist())


def run_task(task: Task) -> dict[str, Any]:
    """Run a task wherever this is called, and return its record."""
    if task.model != model_digest():
        raise RuntimeError("this worker has another version of leo-nbiot-env than the sweep")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the files were checked before the sweep
        for section, content in task.files.items():
            Path(folder, section).write_bytes(content)
        scenario = task.scenario.with_changes(
            {f"{name}.file": Path(folder, name) for name in task.files}
        )
        episode = run_episode(task.agent, scenario, task.seed, task.preference)
    return {
        "key": task.key,
        "labels": task.labels,
        "results": episode.results,
        "backlog_bytes": _backlog_map(episode.devices),
        "scenario": task.scenario.model_dump(mode="json"),
        "model": task.model,
        "package_version": leo_nbiot_env.__version__,
    }
