"""Carry work to another process, and its outcome back."""

import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle

from leo_nbiot_agents.code_hash import is_users
from leo_nbiot_env.catching import catching

_PACKING = threading.Lock()  # cloudpickle has one registry for all threads


class CannotTravelError(Exception):
    """Work that cannot be pickled, or that another process cannot rebuild."""


class RemoteError(Exception):
    """A job's error as text, since its own class may exist only where it was raised."""

    def __repr__(self) -> str:
        return str(self)


class Reply(NamedTuple):
    outcome: Any  # the job's result, or an exception
    warnings: tuple[str, ...] = ()


class Packer:
    """Pickles users' code as it stands in this process, and not as it does on the disk."""

    def __init__(self) -> None:
        kept = cloudpickle.list_registry_pickle_by_value()
        self._modules = [
            module
            for name, module in list(sys.modules.items())
            if getattr(module, "__dict__", {}).get("__name__") == name
            and name not in kept
            and is_users(name)
            and "__file__" in vars(module)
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


def run_parcel(work: Callable[[Any], Any], parcel: bytes) -> Reply:
    """On a worker: unpack a job, and do the work on it."""
    try:
        job = pickle.loads(parcel)
    except Exception as error:
        return Reply(CannotTravelError(f"it cannot be rebuilt on a worker: {error!r}"))
    with catching(UserWarning, RuntimeWarning) as caught:
        try:
            outcome = work(job)
        except (Exception, SystemExit) as error:
            outcome = RemoteError(repr(error))
    return Reply(outcome, tuple(caught))
