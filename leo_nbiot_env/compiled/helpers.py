"""Put idle cores to compiling, in processes that write to the disk cache and then end."""

import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from leo_nbiot_env.compiled import disk_cache
from leo_nbiot_env.compiled.threads import usable_cores

_MOST_HELPERS = 3  # on a machine. More would spend longer on starting than on compiling
_OURS = "leo_nbiot_env."  # to import any other module could run a user's script again
_COMMAND = "import sys, leo_nbiot_env.compiled.helpers as helpers; helpers.serve(sys.argv[1:])"


def start(stages: Sequence[Any]) -> None:
    """Have these compiled in the background, the largest first. Nothing relies on a helper."""
    if stages and disk_cache.FOLDER and sys.executable and not hasattr(sys, "frozen"):
        ours = (part for part in stages if part.module.startswith(_OURS))
        by_size = sorted(ours, key=lambda part: part.fingerprint.functions, reverse=True)
        names = [f"{part.module}:{part.function}" for part in by_size]
        for seat in range(min(usable_cores() - 1, _MOST_HELPERS, len(names))):
            threading.Thread(target=_run, args=(seat, names), daemon=True).start()


def _run(seat: int, names: list[str]) -> None:
    """All processes share the seats, so many envs that start together start few helpers."""
    with disk_cache.claim(f"helper-{seat}") as is_free, suppress(OSError):
        if is_free:
            assert disk_cache.FOLDER
            places = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            places["NUMBA_CACHE_DIR"] = str(disk_cache.FOLDER.parent)
            with subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND, *names],
                env=os.environ | places,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            ) as helper:
                helper.wait()


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # which returns once the parent is gone, however that came
    os._exit(1)


def serve(names: list[str]) -> None:
    """In a helper: compile the stages that no other process has taken."""
    importlib.import_module("scipy.linalg")  # on Windows, loading BLAS hangs while stdin is read
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for module, _, function in (name.partition(":") for name in names):
        getattr(importlib.import_module(module), function).part.compile_if_free()
    os._exit(0)  # without taking the compiler's objects apart
