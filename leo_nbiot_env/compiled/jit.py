"""How the package uses Numba: its decorators."""

import functools
import pickle
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from leo_nbiot_env.compiled import cache

Array: TypeAlias = NDArray[Any]
Int: TypeAlias = int | np.integer[Any]  # unsigned ones index without a test for negatives
Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)  # by NUMBA_DISABLE_JIT=1
# A function would take what is not stated here from whichever caller is compiled first.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "forceinline": False}
_CALLED = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)  # of a full disk or a damaged file


def _called(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_CALLED | options)(function))


def compiled(function: Function) -> Function:
    """Compile a function for compiled code to call. It may not make arrays."""
    return _called(function, _nrt=False)


def allocating(function: Function) -> Function:
    """This is `compiled` for a function that makes arrays."""
    return _called(function, _nrt=True)


def summing(function: Function) -> Function:
    """This is `compiled` with sums that may be reordered, so as to use vector instructions."""
    return _called(function, _nrt=False, fastmath={"reassoc", "nsz", "nnan"})


def inline(function: Function) -> Function:
    """Compile a small helper into its callers' loops."""
    return _called(function, _nrt=False, forceinline=True)


def inline_source(function: Function) -> Function:
    """Make a large function with one caller a part of that caller, before either is compiled.

    Numba optimises all that a function calls again within it, so each level of calls costs time.
    """
    return _called(function, inline="always")


def machine_code(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Compile or load a function for arguments like these. Return it as a Numba dispatcher."""
    options = OPTIONS | {"nogil": True, "no_cfunc_wrapper": True} | options
    try:
        with (
            cache.claim(f"{function.__module__}.{function.__name__}"),
            cache.in_folder() as is_kept,
        ):
            dispatcher = numba.njit(cache=is_kept, **options)(function)
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
    except CACHE_ERRORS:
        cache.forget(function.__name__)
        dispatcher = numba.njit(**options)(function)
    return dispatcher


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    dispatcher = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            dispatcher = machine_code(function, *arguments)
        return dispatcher(*arguments)

    return function if INTERPRETED else cast(Function, call)


def or_interpreted(python: Callable[..., Any]) -> Callable[[Function], Function]:
    """Put `python` in the place of a machine instruction when nothing is compiled."""

    def choose(function: Function) -> Function:
        return cast(Function, python) if INTERPRETED else function

    return choose
