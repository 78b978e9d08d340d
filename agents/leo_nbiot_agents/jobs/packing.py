"""Carry work to another process, and its outcome back."""

import pickle
import site
import sys
import sysconfig
import threading
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from leo_nbiot_env.notes import collected_notes

_PACKING = threading.Lock()  # cloudpickle has one registry for all threads
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


class CannotTravelError(Exception):
    """The work cannot be pickled, or another process cannot rebuild it."""


class WorkerLostError(RuntimeError):
    """The process ended in the middle of a job."""


class RemoteError(Exception):
    """This is a job's error as text, since its own class may exist only where it was raised."""

    def __repr__(self) -> str:
        return str(self)


class Reply(NamedTuple):
    outcome: Any  # the job's result, or an exception
    notes: tuple[str, ...] = ()


@cache
def _is_loose_source(file: str) -> bool:
    path = Path(file).resolve()
    is_installed = any(path.is_relative_to(Path(one).resolve()) for one in _LIBRARIES)
    return path.suffix == ".py" and not is_installed and "site-packages" not in path.parts


class Packer:
    """It pickles users' code as that stands in this process, and not as it does on the disk."""

    def __init__(self) -> None:
        kept = cloudpickle.list_registry_pickle_by_value()
        self._modules = [
            module
            for name, module in list(sys.modules.items())
            if (namespace := getattr(module, "__dict__", {})).get("__name__") == name
            and name not in kept
            and not name.startswith("leo_nbiot_")
            and _is_loose_source(str(namespace.get("__file__")))
        ]

    def pack(self, thing: Any) -> bytes:
        with _PACKING:
            for module in self._modules:
                cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(thing))
            except Exception as error:
                raise CannotTravelError(f"it cannot be pickled: {error!r}") from None
            finally:
                for module in self._modules:
                    cloudpickle.unregister_pickle_by_value(module)


@lru_cache(maxsize=1)
def _unpacked_work(work: bytes) -> Callable[[Any], Any]:
    """A worker keeps the work, with any state that it has, from job to job."""
    return pickle.loads(work)


def run_packed(work: bytes, job: bytes) -> Reply:
    """On a worker, unpack a job and do the work on it."""
    try:
        function, argument = _unpacked_work(work), pickle.loads(job)
    except Exception as error:
        return Reply(CannotTravelError(f"it cannot be rebuilt on a worker: {error!r}"))
    with collected_notes() as notes, warnings.catch_warnings(record=True) as others:
        try:
            outcome = function(argument)
        except (Exception, SystemExit) as error:
            outcome = RemoteError(repr(error))
    shown = (one for one in others if issubclass(one.category, UserWarning | RuntimeWarning))
    return Reply(outcome, tuple(dict.fromkeys([*notes, *(str(one.message) for one in shown)])))
