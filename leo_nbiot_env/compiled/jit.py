"""How the package uses Numba: its decorators."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from leo_nbiot_env.compiled.parts import Entry

Array: TypeAlias = NDArray[Any]
Int: TypeAlias = int | np.integer[Any]  # unsigned ones index without a test for negatives
Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(getattr(numba.config, "DISABLE_JIT", False))  # by NUMBA_DISABLE_JIT=1
_PACKAGE = Path(__file__).parent.parent
# A function would take what is not stated here from whichever caller is compiled first.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
}


def source_digest(package: Path = _PACKAGE) -> str:
    """A hash of a package's source, or else of its bytecode or its zip; by default this one's."""
    digest, files = hashlib.sha256(), [*package.rglob("*.py")] or [*package.rglob("*.pyc")]
    for path in sorted(files or filter(Path.is_file, package.parents)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class _Called(CPUDispatcher):
    def get_call_template(self, kinds: Any, named: Any) -> Any:
        """Numba would compile it anew for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, kinds)), named)


def _compile(function: Function, **options: Any) -> Function:
    options = _OPTIONS | {"no_cpython_wrapper": True} | options
    return function if INTERPRETED else cast(Function, _Called(function, targetoptions=options))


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
    return function if INTERPRETED else cast(Function, Entry(function, _nrt=allocates, **_OPTIONS))


def stage_entry(function: Callable[..., None]) -> Entry:
    """As `entry`, for a function that is called by its address, and allocates nothing."""
    return Entry(function, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)


def or_interpreted(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Put `plain` in the place of a machine trick when nothing is compiled."""

    def choose(function: Function) -> Function:
        return cast(Function, plain) if INTERPRETED else function

    return choose
