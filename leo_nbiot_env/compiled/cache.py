"""Where Numba keeps its machine code.

Numba notices an edit only in a function's own file, and not in the functions and constants that it
takes from others. So each state of the modules with compiled code gets a folder of its own.
"""

import gc
import hashlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

FOLDERS_KEPT = 10  # for other installs, and so that going back to a branch compiles nothing
PATIENCE_S = 120  # with another process, which may have been suspended while it compiled
_PACKAGE = Path(__file__).parent.parent
_COMPILES = re.compile(rb"(?m)^@(stage|entry|compiled|allocating|summing|inline|intrinsic)")
# These compile nothing themselves, but hold layouts and constants that compiled code reads.
_READ_BY_COMPILED_CODE = (
    "compiled/",
    "state/",
    "standard.py",
    "scenario/sections.py",
    "scenario/settings.py",
    "scenario/radio.py",
    "foresight/nominal.py",
    "world/earth.py",
)


def compiled_modules() -> list[Path]:
    """List the files that decide the machine code."""
    return [
        path
        for path in sorted(_PACKAGE.rglob("*.py"))
        if path.relative_to(_PACKAGE).as_posix().startswith(_READ_BY_COMPILED_CODE)
        or _COMPILES.search(path.read_bytes())
    ]


def _version() -> str:
    digest = hashlib.sha256(f"{np.__version__} {numba.__version__} {_PACKAGE}".encode())
    digest.update(b"".join(path.read_bytes() for path in compiled_modules()))
    return digest.hexdigest()[:16]


def _remove_old(root: Path) -> None:
    folders = sorted(root.glob("[0-9a-f]" * 16), key=lambda one: one.stat().st_mtime, reverse=True)
    for one in folders[FOLDERS_KEPT:]:
        shutil.rmtree(one, ignore_errors=True)


def _writable_folder() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots, version = (
        (os.environ.get("NUMBA_CACHE_DIR"), user_cache, _PACKAGE / "__pycache__"),
        _version(),
    )
    for folder in (
        Path(one, "leo-nbiot-env", version) for one in roots if one and os.path.isabs(one)
    ):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            os.utime(folder)
            _remove_old(folder.parent)
            return folder
    return None


FOLDER = _writable_folder()
_SWAPPING = threading.RLock()  # all threads share Numba's setting


@contextmanager
def in_folder() -> Iterator[bool]:
    """Point the functions that are decorated meanwhile to our folder, and say if there is one."""
    with _SWAPPING:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(FOLDER or "")
        try:
            yield FOLDER is not None
        finally:
            numba.config.CACHE_DIR = before


def forget(function_name: str) -> None:
    """Remove a function's files, so that a damaged one is written afresh."""
    for path in FOLDER.glob(f"*/*.{function_name}-*.nb[ic]") if FOLDER else ():
        with suppress(OSError):
            path.unlink()


@cache
def _say_why_it_waits() -> None:
    advice = "later runs load it from disk" if FOLDER else "set NUMBA_CACHE_DIR to keep it"
    print(f"leo-nbiot-env: compiling the simulator ({advice})", file=sys.stderr)


@contextmanager
def claim(name: str, patience_s: float = PATIENCE_S) -> Iterator[bool]:
    """Let one process at a time compile a function, and say whether this one may go ahead.

    The system frees the lock when its holder dies. Where there can be no locks, all may go ahead.
    """
    if FOLDER and (FOLDER / f"{name}.done").exists():
        yield True
        return
    import filelock  # which a warm start never needs

    _say_why_it_waits()
    with ExitStack() as held:
        if gc.isenabled():  # compiling makes millions of objects, and little garbage
            gc.disable()
            held.callback(gc.enable)
        is_free = True
        try:
            held.enter_context(
                filelock.FileLock(f"{FOLDER}/{name}.lock", patience_s) if FOLDER else nullcontext()
            )
        except filelock.Timeout:
            is_free = patience_s > 0
        except (OSError, NotImplementedError):
            pass
        yield is_free
        if is_free and FOLDER:
            with suppress(OSError):
                (FOLDER / f"{name}.done").touch()
