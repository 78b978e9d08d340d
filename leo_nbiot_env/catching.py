"""Catch one thread's warnings, and leave those of the others alone.

`warnings.catch_warnings` swaps settings that all threads share. When two threads overlap in it,
the process is left with the wrong ones, and shows no warning ever after.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _NeverRaisedWarning(Warning):
    pass


class _Catcher:
    """Stands in a filter for the pattern of a message, and matches any in its own thread."""

    pattern = "(?!)"  # for libraries that hand the filters on to other processes

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()
        self.messages: list[str] = []

    def match(self, message: str) -> bool:
        is_own = threading.get_ident() == self.thread
        if is_own and message not in self.messages:
            self.messages.append(message)
        return is_own


@contextmanager
def catching(*categories: type[Warning]) -> Iterator[list[str]]:
    """Show no warning of these kinds, by default of any. Yield the list of their messages."""
    catcher = _Catcher()
    filters: Any = warnings.filters
    added = [("ignore", catcher, category, None, 0) for category in categories or [Warning]]
    try:
        filters[:0] = added
        # Any change by the module's own functions makes it forget which warnings it has shown.
        warnings.simplefilter("ignore", _NeverRaisedWarning, append=True)
        yield catcher.messages
    finally:
        catcher.thread = None
        for one in added:
            with suppress(ValueError):  # somebody has reset the filters
                filters.remove(one)
