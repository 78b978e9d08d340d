"""Say why a first run has gone quiet: what is being compiled, and how far that has come."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from leo_nbiot_env.compiled import disk_cache

_WORTH_A_LINE = 10  # functions, which take about a second


Expected: TypeAlias = Any  # a `Part`, whose module may not import on this Numba


class Status(NamedTuple):
    done: int
    total: int  # of the parts that this process has found missing
    topics: str  # of those that still are


_expected: dict[str, Expected] = {}
_displays: list[object] = []


def _topics(parts: Iterable[Expected]) -> str:
    """Each part's file, or its folder if that lies within a layer of the package."""
    names = (part.module.split(".")[:3][-1].replace("_", " ") for part in parts)
    first, second, third, *others = [*dict.fromkeys(names), "", "", ""]
    return ", ".join(filter(None, (first, second, third))) + " and more" * any(others)


def why() -> str:
    if disk_cache.FOLDER:
        return " (later runs load it from disk)"
    return " (set NUMBA_CACHE_DIR to a writable folder to keep it)"


def expect(parts: Iterable[Expected]) -> None:
    """Note that these have yet to be compiled. Unless a display shows that, say it."""
    new = {part.name: part for part in parts if part.name not in _expected}
    sizes = (part.fingerprint.functions for part in new.values())
    if new and not _displays and (not _expected or sum(sizes) >= _WORTH_A_LINE):
        note = "" if _expected else why()
        print(f"leo-nbiot-env: compiling {_topics(new.values())}{note}", file=sys.stderr)
    _expected.update(new)


def status() -> Status:
    """It counts the work of other processes too."""
    parts = list(_expected.values())
    missing = [part for part in parts if not part.is_compiled()]
    return Status(len(parts) - len(missing), len(parts), _topics(missing))


def is_displayed() -> bool:
    return bool(_displays)


def leave_to_parent() -> None:
    """In a worker, whose parent has a display."""
    _displays.append(object())


@contextmanager
def displayed() -> Iterator[None]:
    """Meanwhile somebody else tells the user, so nothing is printed here."""
    _displays.append(display := object())
    try:
        yield
    finally:
        _displays.remove(display)
