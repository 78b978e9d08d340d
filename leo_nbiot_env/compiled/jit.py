"""How the package uses Numba: its decorators."""

import importlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from leo_nbiot_env.compiled import plain

Array: TypeAlias = NDArray[Any]
Int: TypeAlias = int | np.integer[Any]  # unsigned ones index without a test for negatives
Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))  # by NUMBA_DISABLE_JIT=1
_KNOWN_NUMBA = ((0, 61), (0, 68))  # the first and the last whose private classes have been run


def _quick_route() -> Any:
    """The module that compiles through Numba's private classes, unless they cannot be relied on."""
    version = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
    is_known = _KNOWN_NUMBA[0] <= version <= _KNOWN_NUMBA[1]
    if is_known and not INTERPRETED and os.environ.get("LEO_NBIOT_PLAIN_NUMBA", "0") in ("", "0"):
        with suppress(ImportError, AttributeError, TypeError):
            return importlib.import_module("leo_nbiot_env.compiled.parts")
    return None


_parts = _quick_route()
QUICK = _parts is not None


def _compile(function: Function, **options: Any) -> Function:
    if QUICK:
        return cast(Function, _parts.called(function, **options))
    return function if INTERPRETED else cast(Function, plain.dispatcher(function, **options))


def compiled(function: Function) -> Function:
    """A function for compiled code to call. It allocates nothing, and so counts no references."""
    return _compile(function, _nrt=False)


def allocating(function: Function) -> Function:
    """As `compiled`, for a function that makes arrays."""
    return _compile(function, _nrt=True)


def summing(function: Function) -> Function:
    """As `compiled`, with sums that may be reordered, which lets them use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "nsz", "nnan"})


def inline(function: Function) -> Function:
    """A small helper that is compiled into its callers' loops."""
    return _compile(function, _nrt=False, forceinline=True)


def entry(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    if QUICK:
        return cast(Function, _parts.Entry(function, _nrt=allocates))
    return function if INTERPRETED else cast(Function, plain.dispatcher(function, cached=True))


def stage_part(function: Callable[..., None], kind: Any) -> Any:
    """For a function that is called by its address. A user's may make arrays, and has its indices
    checked."""
    is_users = not function.__module__.startswith("leo_nbiot_env.")
    options = {"_nrt": is_users, "boundscheck": is_users, "no_cpython_wrapper": True}
    return _parts.Part(_parts.Entry(function, **options), (kind,))


def or_interpreted(python: Callable[..., Any]) -> Callable[[Function], Function]:
    """Put `python` in the place of a machine trick when nothing is compiled."""

    def choose(function: Function) -> Function:
        return cast(Function, python) if INTERPRETED else function

    return choose
