"""Compile by Numba's public means alone, on any version of it.

This takes longer, and stages are then called from Python. Numba's own cache sees only a function's
own file, so each state of the source gets a folder.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from leo_nbiot_env.compiled import disk_cache

_PACKAGE = Path(__file__).parent.parent
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}


def source_digest(package: Path = _PACKAGE) -> str:
    """Hash a package's source, by default this one's."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def _folder() -> str:
    name = f"{source_digest()[:16]}-numpy{np.__version__}-numba{numba.__version__}"
    return str(disk_cache.FOLDER / name) if disk_cache.FOLDER else ""


def _cached(decorator: Callable[..., Any], function: Any, *signature: Any, **options: Any) -> Any:
    is_ours = function.__module__.startswith("leo_nbiot_env.")
    has_source = Path(function.__code__.co_filename).is_file()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _folder()
    try:
        keeps = is_ours and has_source and bool(_folder())
        return decorator(*signature, cache=keeps, **_OPTIONS | options)(function)
    finally:
        numba.config.CACHE_DIR = before


def dispatcher(function: Any, cached: bool = False, fastmath: Any = False, **_: Any) -> Any:
    options = {"nogil": True, "fastmath": fastmath}
    return (
        _cached(numba.njit, function, **options)
        if cached
        else numba.njit(**_OPTIONS | options)(function)
    )


def compile_for(function: Any, kind: Any) -> Any:
    """A stage, for Python to call."""
    return _cached(numba.njit, function, (kind,), nogil=True)


@cache
def _callback(function: Any, kind: Any) -> Any:
    return _cached(numba.cfunc, function, numba.void(kind))


def address_of(function: Any, kind: Any) -> int:
    """A stage, for compiled code to call. It must raise nothing."""
    return int(_callback(function, kind).address)
