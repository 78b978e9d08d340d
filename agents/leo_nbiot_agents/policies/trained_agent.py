"""What all trained agents share: plain arrays, and a record of their training."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from leo_nbiot_agents.agent import Agent
from leo_nbiot_env import InputError, __version__, load_scenario
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.files import write_atomically

FORMAT_VERSION = 5
POLICY_FILE = "policy.npz"
NO_TRAINING: dict[str, Any] = {
    "scenarios": [],
    "preference": None,
    "objective": None,
}  # for `about`


class StoredAgent(Agent):
    """`about` holds at least `env_id`, `scheduler`, `scenarios` and `preference`."""

    def __init__(self, arrays: dict[str, Array], about: dict[str, Any], name: str) -> None:
        self.arrays = {key: np.asarray(value, np.float32) for key, value in arrays.items()}
        self.about, self.name = about, name
        self.env_id, self.scheduler = about["env_id"], about["scheduler"]
        self.scenarios = tuple(load_scenario({**one}) for one in about["scenarios"])
        self.preference = tuple(about["preference"]) if about["preference"] else None
        self.objective = about.get("objective", "paper")
        if ":" in self.env_id:  # Gymnasium would import a module of the file's choosing
            raise InputError(f"the env id {self.env_id!r:.60} names a module")
        if not all(np.isfinite(array).all() for array in self.arrays.values()):
            raise InputError("the network holds NaN or infinite values")

    def to_bytes(self) -> bytes:
        about = {"package_version": __version__, **self.about, "format_version": FORMAT_VERSION}
        file = io.BytesIO()
        np.savez_compressed(file, about=np.array(json.dumps(about)), **self.arrays)  # type: ignore[arg-type]
        return file.getvalue()

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        return write_atomically(path, self.to_bytes(), overwrite=overwrite)
