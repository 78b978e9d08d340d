"""The errors that the command line shows as one message, without a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A setting, file, action or schedule that cannot be used. The message names the cause."""


class UnknownArgumentError(InputError, TypeError):
    """A keyword argument that no env takes. Libraries that probe for one expect a TypeError."""


class NoContactError(InputError):
    """Orbits whose beams reach no device, or whose satellites see no station."""


class MissingExtraError(ImportError):
    """A feature was used without the optional dependencies that it needs."""


def nearest(name: object, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known name that is most like `name`, if it is at least `cutoff` alike, from 0 to 1."""
    choices = {choice.casefold(): choice for choice in known}
    found = difflib.get_close_matches(str(name).casefold(), choices, n=1, cutoff=cutoff)
    return choices[found[0]] if found else None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the message for a misspelt name, with the nearest known one."""
    choices = list(dict.fromkeys(known))
    hint = f" Did you mean {meant!r}?" if (meant := nearest(name, choices)) else ""
    listed = ", ".join(choices[:16]) + (", ..." if len(choices) > 16 else "")
    return f"unknown {kind} {name!r}.{hint} Known: {listed}."


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the '{extra}' extra ({error}). "
            f'In a clone of leo-nbiot-env, run: pip install ".[{extra}]"'
        ) from error
