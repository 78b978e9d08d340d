"""Working space, so that a step allocates nothing."""

from typing import Annotated, NamedTuple

import numpy as np

from leo_nbiot_env.compiled.jit import Array

BUCKETS = 2048
SPARE_PLACES = 8  # `select` writes eight at a time


class Scratch(NamedTuple):
    """This is for sorting and selecting.

    A function may hand its caller a result here, but no stage may.
    """

    keys: Annotated[Array, "i8"]
    order: Annotated[Array, "i4"]
    spare: Annotated[Array, "i4"]
    flags: Annotated[Array, "u1"]
    counts: Annotated[Array, "i8"]  # BUCKETS + 2


def new_scratch(rows: int) -> Scratch:
    keys, order, spare, flags = (np.zeros(rows + SPARE_PLACES, k) for k in ("i8", "i4", "i4", "u1"))
    return Scratch(keys, order, spare, flags, np.zeros(BUCKETS + 2, np.int64))
