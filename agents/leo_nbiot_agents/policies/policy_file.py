"""Open a `policy.npz`, without running any code from it."""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from leo_nbiot_agents.policies import migrate
from leo_nbiot_agents.policies.network import NetworkAgent
from leo_nbiot_agents.policies.scorers import ScorerAgent
from leo_nbiot_agents.policies.trained_agent import FORMAT_VERSION, POLICY_FILE, StoredAgent
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.files import read_bytes
from leo_nbiot_env.notes import collected_notes, note

TRUST = (
    "Loading it runs code. If you trust it, pass --trust-code, or in Python use "
    "leo_nbiot_agents.sb3.load_model; export_policy there makes a file that is safe to share"
)
_MAX_MB = 256
_KINDS: dict[str, Any] = {"network": NetworkAgent, "scorer": ScorerAgent}


class NeedsTrustError(InputError):
    """This is a file that can be loaded only by running the code in it."""


def _unpack(content: bytes) -> tuple[dict[str, Array], dict[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names: Sequence[str] = archive.namelist()
        if sum(member.file_size for member in archive.infolist()) > _MAX_MB << 20:
            raise InputError(f"unpacks to more than the limit of {_MAX_MB} MB")
        if POLICY_FILE in names:  # the model.zip of `leo-nbiot train`
            return _unpack(archive.read(POLICY_FILE))
    if "policy.pth" in names:
        raise NeedsTrustError(f"is a Stable-Baselines3 file. {TRUST}")
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    about = json.loads(str(arrays.pop("about")))
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(f"has format version {about['format_version']}: upgrade leo-nbiot-env")
    return arrays, about


def run_folders(folder: Path) -> list[Path]:
    """List the runs of a training with several seeds, in the order of their seeds."""
    found = (one for one in folder.glob("seed-*") if one.name[5:].isdecimal() and one.is_dir())
    return [] if (folder / POLICY_FILE).exists() else sorted(found, key=lambda p: int(p.name[5:]))


def load_network(path: str | Path) -> StoredAgent:
    """Load a training run's folder, its `policy.npz` or `model.zip`, or an exported policy."""
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    if Path(path).is_dir() and not file.exists() and any(Path(path).glob("*/args.yml")):
        raise NeedsTrustError(f"{path}: is an RL Zoo run. {TRUST}")
    content = read_bytes(file, _MAX_MB)
    try:
        arrays, about = _unpack(content)
        kind = migrate.RETIRED.get(about["env_id"]) or _KINDS[about.get("kind", "network")]
        with collected_notes() as notices:  # which each of its scenarios would repeat
            agent: StoredAgent = kind(arrays, about, name=str(path))
        if notices:
            note(f"{file}: {notices[0]}")
        return agent
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        MemoryError,
    ) as error:
        raise InputError(f"{file}: is damaged, or not a trained agent ({error!r})") from None
