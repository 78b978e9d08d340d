"""Trained policies as plain arrays: they run without torch, and loading one runs no code."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leo_nbiot_agents.agent import ACCESS_ID, CONTROL_ID, WEIGHTS_ID, Agent, fingerprint
from leo_nbiot_env import InputError, __version__
from leo_nbiot_env.envs import AccessEnv, ControlEnv, WeightsEnv
from leo_nbiot_env.files import read_bytes, write_atomically
from leo_nbiot_env.jit import Array
from leo_nbiot_env.scenario.settings import validate

FORMAT_VERSION = 1
POLICY_FILE = "policy.npz"
ENV_CLASSES = {WEIGHTS_ID: WeightsEnv, CONTROL_ID: ControlEnv, ACCESS_ID: AccessEnv}
_MAX_MB = 256
_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0),
    "none": lambda values: values,
}


class NetworkAgent(Agent):
    """A multilayer perceptron, with the normalisation, env id and scenarios of its training.

    `arrays` holds `mean`, `scale` and `clip` for the observation, then `weight0`, `bias0` and so
    on. `about` holds `env_id`, `scheduler`, `activations`, `scenarios` and `preference`.
    """

    def __init__(
        self, arrays: dict[str, Array], about: dict[str, Any], name: str = "network"
    ) -> None:
        self.arrays = {key: np.asarray(value, np.float32) for key, value in arrays.items()}
        self.about, self.name = about, name
        self.env_id, self.scheduler = about["env_id"], about["scheduler"]
        self.scenarios = tuple(map(validate, about["scenarios"]))
        self.preference = tuple(about["preference"]) if about["preference"] else None
        self._layers = [
            (self.arrays[f"weight{layer}"], self.arrays[f"bias{layer}"], activation)
            for layer, activation in enumerate(about["activations"])
        ]
        env = ENV_CLASSES[self.env_id]
        if not all(np.isfinite(array).all() for array in self.arrays.values()):
            raise InputError("the network holds NaN or infinite values")
        if self.act(np.zeros(len(env.features), np.float32)).shape != (env.action_size,):
            raise InputError(f"the network's output is not an action of {self.env_id}")

    def act(self, observation: Array) -> Array:
        limit = self.arrays["clip"]
        values = (observation - self.arrays["mean"]) * self.arrays["scale"]
        values = np.minimum(np.maximum(values, -limit), limit)
        for weight, bias, activation in self._layers:
            values = _ACTIVATIONS[activation](values @ weight + bias)
        return np.asarray(np.minimum(np.maximum(values, -1), 1))

    def identity(self) -> list[Any]:
        content = b"".join(self.arrays[key].tobytes() for key in sorted(self.arrays))
        digest = hashlib.sha256(content).hexdigest()
        return [self.env_id, digest, self.about["activations"], fingerprint(self.scheduler)]

    def to_bytes(self) -> bytes:
        about = {"format_version": FORMAT_VERSION, "package_version": __version__, **self.about}
        file = io.BytesIO()
        np.savez_compressed(file, about=np.array(json.dumps(about)), **self.arrays)  # type: ignore[arg-type]
        return file.getvalue()

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        return write_atomically(path, self.to_bytes(), overwrite=overwrite)


def _unpack(content: bytes) -> tuple[dict[str, Array], dict[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names: Sequence[str] = archive.namelist()
        if sum(member.file_size for member in archive.infolist()) > _MAX_MB << 20:
            raise InputError(f"unpacks to more than the limit of {_MAX_MB} MB")
        if POLICY_FILE in names:  # the model.zip of `leo-nbiot train`
            return _unpack(archive.read(POLICY_FILE))
    if "policy.pth" in names:
        raise InputError(
            "is a Stable-Baselines3 file that does not say its env or normalisation, and could run "
            "code when loaded. Convert it with leo_nbiot_agents.sb3.export_policy"
        )
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    about = json.loads(str(arrays.pop("about")))
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(f"has format version {about['format_version']}: upgrade leo-nbiot-env")
    return arrays, about


def load_network(path: str | Path) -> NetworkAgent:
    """Load a training run's folder, its `policy.npz` or `model.zip`, or an exported policy."""
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    content = read_bytes(file, _MAX_MB)
    try:
        return NetworkAgent(*_unpack(content), name=str(path))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        ValueError,
        TypeError,
        MemoryError,
    ) as error:
        raise InputError(f"{file}: is damaged, or not a trained agent ({error!r})") from None
