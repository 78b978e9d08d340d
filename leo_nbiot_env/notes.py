"""What the user should know of a file, a scenario or a run, although it is no error.

A note is shown as a `UserWarning`, unless a caller is collecting the notes as data. A world and a
stored run keep theirs that way, so that they can be said once, and again when they are reused.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from leo_nbiot_env.wording import printable

_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_FILTERS = threading.RLock()  # which all threads share


def note(message: str) -> None:
    """Tell the user, or hand the message to the caller that collects them."""
    if (notes := _collected.get()) is None:
        warnings.warn(printable(message), stacklevel=2)
    elif message not in notes:
        notes.append(message)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Yield the list to which this thread's notes go meanwhile. None of them is shown."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """Hide what a library warns of meanwhile, where our own checks say what matters."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield
