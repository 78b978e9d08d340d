"""A packet's size from its payload, which may be written in hex or in base64."""

import math
import re

import numpy as np

from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import InputError
from leo_nbiot_env.scenario.readers import cells
from leo_nbiot_env.scenario.sections import MAX_PACKET_BYTES

ENCODINGS = ("hex", "base64")
READINGS = ("bytes", *ENCODINGS)  # a column named like a payload may hold sizes too
_HEX = re.compile(r"(?:0[xX]|\\x)?((?:[\da-fA-F]{2}[ :-]?)*)")
_BASE64 = re.compile(r"([\w+/-]*)={0,2}", re.ASCII)
_SIZE = re.compile(r"(0|[1-9]\d*)([.,]0+)?")
_TELLING_DIGITS = 8  # so many characters of base64 are hardly ever all digits of hex
FAULTY = -1.0


def sizes_of(cell: str) -> tuple[float, float, float]:
    """By each of the READINGS, or FAULTY. An empty cell is an empty payload."""
    if cells.is_spreadsheet_error(cell):
        return math.nan, math.nan, math.nan
    text = "" if cells.is_missing(cell) else cell.strip().strip("'")
    size, in_hex = _SIZE.fullmatch(cells.tidy(text) or "0"), _HEX.fullmatch(text)
    in_base64 = _BASE64.fullmatch(text)
    return (
        int(size[1]) if size and len(size[1]) < 6 and int(size[1]) <= MAX_PACKET_BYTES else FAULTY,
        len(re.sub(r"[ :-]", "", in_hex[1])) // 2 if in_hex else FAULTY,
        len(in_base64[1]) * 3 // 4 if in_base64 and len(in_base64[1]) % 4 != 1 else FAULTY,
    )


def _is_surely_hex(sizes: Array, samples: list[str], digits: int) -> bool:
    """Of payloads that can be read both ways. Base64 comes in fours, and hex in twos."""
    text = "".join(dict.fromkeys(samples))
    one_case = text.replace("0x", "") in (text.lower().replace("0x", ""), text.upper())
    is_long = one_case and len(text) >= digits and bool(re.search(r"\d", text))
    return is_long or bool((sizes[:, 1] % 2 == 1).any())


def choose(sizes: Array, samples: list[str], name: str, usual: str, notes: list[str]) -> str | None:
    """The reading that all rows agree on, or None if there is none.

    `sizes` has a row of `sizes_of` for each, and `samples` are some of their cells. `usual` is the
    encoding that their platform writes, if that is known.
    """
    fitting = [one for place, one in enumerate(READINGS) if not (sizes[:, place] == FAULTY).any()]
    both = {*ENCODINGS} <= {*fitting} and bool(np.nansum(sizes[:, 1]))
    is_hex = both and _is_surely_hex(sizes, samples, _TELLING_DIGITS * (2 if usual else 1))
    if usual and not (usual == "base64" and is_hex):
        return usual
    if fitting[:1] == ["bytes"] and not usual:
        if "hex" in fitting and both:
            notes.append(
                f"{name} is read as sizes in bytes, and could be payloads in hex: set "
                'traffic.size_unit to "bytes" or "hex"'
            )
        return "bytes"
    if both and (usual or not is_hex):
        hex_bytes, base64_bytes = np.nansum(sizes[:, 1:], axis=0)
        raise InputError(
            f"{name} could be in hex or in base64, for {hex_bytes:,.0f} or {base64_bytes:,.0f} "
            "bytes in all: set traffic.size_unit"
        )
    if fitting == ["base64"] and any(len(one.strip()) % 4 for one in samples):
        notes.append(
            f"{name} is read as base64 without its padding, and could be plain text: set "
            'traffic.size_unit to "base64" to say so'
        )
    return next(iter(fitting), None)
