"""Amounts as people say them."""

import math
import re
from collections.abc import Sequence

_PAIRS = (("d", 24, "h", 3600), ("h", 60, "min", 60), ("min", 60, "s", 1))


def duration(seconds: float) -> str:
    """Write a duration in its two largest units, such as 5 h 23 min."""
    if not math.isfinite(seconds):
        return f"{seconds} s"
    size, sign = abs(seconds), "-" if seconds < 0 else ""
    for large, parts, small, small_s in _PAIRS:
        # Just under a day is said in hours and minutes, unless those would round up to it.
        if size >= parts * small_s - max(small_s / 60, 1) / 2:
            whole, rest = divmod(round(size / small_s), parts)
            return f"{sign}{whole:,} {large}" + f" {rest} {small}" * bool(rest)
    return f"{seconds:z.0f} s" if size >= 10 else f"{round(seconds, 1):zg} s"


def some_of(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def printable(text: object) -> str:
    """Write out the control characters in a text, which a terminal would otherwise obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda one: f"\\u{ord(one[0]):04x}", str(text))
