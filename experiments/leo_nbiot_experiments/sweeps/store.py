"""A folder of finished runs: one checksummed JSON file for each key."""

import json
import secrets
from pathlib import Path
from typing import Any

import pandas as pd

from leo_nbiot_env import InputError
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.notes import note
from leo_nbiot_experiments.evaluation.lineup import described
from leo_nbiot_experiments.evaluation.results_csv import VERSIONS
from leo_nbiot_experiments.sweeps.task import digest_of

FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder, "runs")

    def save(self, record: dict[str, Any]) -> None:
        content = {"format_version": FORMAT_VERSION, "sha256": digest_of(record), "run": record}
        # Another sweep in this folder may have stored the same key, and so the same result.
        write_atomically(self.folder / f"{record['key']}.json", json.dumps(content), overwrite=True)

    def load(self, key: str, sets_aside: bool = True) -> dict[str, Any] | None:
        """Return the run's record, or None. A damaged file gets a warning."""
        path = self.folder / f"{key}.json"
        try:
            content = json.loads(path.read_bytes())
            newer = content["format_version"] > FORMAT_VERSION
            if (
                not newer
                and content["sha256"] == digest_of(content["run"])
                and content["run"]["key"] == key
            ):
                return dict(content["run"])
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            newer = False
        if newer:
            raise InputError(f"{path}: has a newer format: upgrade leo-nbiot-env")
        if sets_aside:
            aside = path.rename(path.with_suffix(f".{secrets.token_hex(2)}.damaged"))
            note(f"{path} is damaged, and does not count. It is kept as {aside.name}")
        else:
            note(f"{path} is damaged, or is no run, and does not count")
        return None


def as_row(record: dict[str, Any], labels: dict[str, Any]) -> dict[str, Any]:
    versions = {**VERSIONS, "package_version": record["package_version"]}
    return {**described(labels, record["results"]), "key": record["key"], **versions}


def load_sweep(folder: str | Path) -> pd.DataFrame:
    """Return every finished run in a sweep's folder, whichever request or release it came from."""
    store = Store(folder)
    if not store.folder.is_dir():
        raise InputError(f"{folder}: holds no sweep")
    records = (
        store.load(path.stem, sets_aside=False) for path in sorted(store.folder.glob("*.json"))
    )
    return pd.DataFrame([as_row(record, record["labels"]) for record in records if record])
