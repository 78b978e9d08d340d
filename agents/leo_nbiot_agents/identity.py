"""Tell whether two runs must give the same result, so that one can stand for the other."""

import hashlib
import inspect
import io
import pickle
from typing import Any

from leo_nbiot_env import Scenario

_PLAIN_PACKAGES = (
    *("builtins", "collections", "copyreg", "functools", "gymnasium", "numpy"),
    *("leo_nbiot_env", "leo_nbiot_agents", "leo_nbiot_experiments"),
)


class UnknownCodeError(Exception):
    """A thing holds code that is not ours, and has no `identity`. The message names that code."""


def vouches(thing: Any) -> bool:
    """Tell whether a thing has an `identity` of its own. An inherited one may miss what it adds."""
    if inspect.isfunction(thing):  # `functools.wraps` copies that of the function within
        inner = getattr(thing, "__wrapped__", None)
        return getattr(thing, "identity", None) not in (None, getattr(inner, "identity", None))
    return "identity" in vars(type(thing))


class _Pickler(pickle.Pickler):
    """It writes the same bytes for the same data, and stops at any code that is not ours."""

    trusts = False  # what has an `identity`

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, Scenario):
            return thing.model_dump_json()
        if isinstance(thing, set | frozenset):
            return repr(sorted(map(repr, thing)))
        code = thing if inspect.isclass(thing) or inspect.isroutine(thing) else type(thing)
        if (
            str(getattr(code, "__module__", None) or "builtins").partition(".")[0]
            in _PLAIN_PACKAGES
        ):
            return None
        if self.trusts and vouches(thing):
            identity = thing.identity
            name = f"{code.__module__}:{code.__qualname__}"
            return [name, identity() if callable(identity) else identity]
        raise UnknownCodeError(code.__qualname__)


def digest(thing: Any, trusts: bool = True) -> str:
    """Hash our own objects by their data, and a user's by their `identity`."""
    pickler = _Pickler(written := io.BytesIO(), protocol=4)
    pickler.fast, pickler.trusts = True, trusts  # so equal parts give equal bytes, shared or not
    try:
        pickler.dump(thing)
    except (pickle.PicklingError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise UnknownCodeError(f"something that cannot be pickled ({error})") from None
    return hashlib.sha256(written.getvalue()).hexdigest()


def is_built_in(thing: Any) -> bool:
    """Tell whether a thing consists of data and of our own code alone."""
    try:
        return bool(digest(thing, trusts=False))
    except UnknownCodeError:
        return False
