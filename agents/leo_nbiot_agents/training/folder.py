"""A training run's folder: the record of its plan, and its learning curve."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from leo_nbiot_agents.policies.policy_file import run_folders
from leo_nbiot_agents.training.plan import FORMAT_VERSION, Plan
from leo_nbiot_env import InputError, Scenario, load_scenario
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.notes import note

CURVE_FILE = "curve.csv"


def _comparable(scenarios: Iterable[Scenario], ignored: set[str]) -> list[dict[str, Any]]:
    return [one.canonical().model_dump(mode="json", exclude=ignored) for one in scenarios]


def check_folder(folder: Path, plan: Plan) -> None:
    """A folder must be empty, or hold an earlier start of this plan, perhaps with fewer steps."""
    path, wanted = folder / "run.json", plan.as_data()
    if not path.exists():
        if any(folder.glob("seed-*/run.json")):
            raise InputError(f"{folder} holds several runs: to add one, list the others' seeds too")
        if folder.exists() and any(not one.name.startswith(".") for one in folder.iterdir()):
            raise InputError(f"{folder} already holds other files: choose another folder")
        return
    try:
        stored = {
            "hyperparameters": {},
            "seams": {},
            "objective": "paper",
            **json.loads(path.read_bytes()),
        }
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"has format version {stored['format_version']}: upgrade leo-nbiot-env"
            )
        scenarios = [load_scenario({**one}) for one in stored["scenarios"]]
        # A run whose scenarios needed migrating goes on with the access that is asked for now.
        is_migrated = stored["scenarios"][0]["format_version"] < scenarios[0].format_version
        for data, some in ((stored, scenarios), (wanted, plan.scenarios)):
            data["scenarios"] = _comparable(some, {"access"} if is_migrated else set())
        stored |= {"format_version": FORMAT_VERSION, "steps": max(stored["steps"], plan.steps)}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, LookupError):
        raise InputError(f"{path}: is damaged") from None
    names = {**{key: key for key in wanted}, "seams": "traffic or link"}
    if differing := [names[key] for key in wanted if stored.get(key) != wanted[key]]:
        raise InputError(
            f"{folder} holds a run with other {', '.join(differing)}: choose another folder"
        )
    if [one.access for one in scenarios] != [one.access for one in plan.scenarios]:
        note(f"{folder} goes on with other [access] settings than it had")


def recorded(folder: Path) -> dict[str, Any]:
    """Return the record of a folder's run, if it has one. `check_folder` names a damaged one."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "run.json").read_bytes()))
    return {}


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, where its file system can lock a file."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another training run is using {folder}") from None
    except (OSError, NotImplementedError) as error:
        message = f"{folder} cannot be locked ({error}): start no second run in it"
        note(message)
    try:
        yield
    finally:
        lock.release()


def record(folder: Path, plan: Plan) -> None:
    write_atomically(folder / "run.json", json.dumps(plan.as_data(), indent=1), overwrite=True)


def write_curve(folder: Path, curve: Sequence[Sequence[float]]) -> None:
    rows = "".join(f"{int(steps)},{value:.4f}\n" for steps, value in curve)
    write_atomically(folder / CURVE_FILE, f"steps,validation_return\n{rows}", overwrite=True)


def write_curves(folder: Path) -> None:
    """Gather the curves of a training with several seeds, with the column `run`."""
    rows = [
        f"{run},{row}\n"
        for run, one in enumerate(run_folders(folder))
        if (one / CURVE_FILE).exists()
        for row in (one / CURVE_FILE).read_text().splitlines()[1:]
    ]
    write_atomically(folder / CURVE_FILE, ["run,steps,validation_return\n", *rows], overwrite=True)
