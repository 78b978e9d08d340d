"""The errors that the command line shows as one message, without a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A setting, file, action or schedule that cannot be used. The message names the cause."""


class MissingExtraError(ImportError):
    """A feature was used without the optional dependencies that it needs."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the message for a misspelt name, with the nearest known one."""
    choices = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {choices[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(list(choices.values())[:16]) + (", ..." if len(choices) > 16 else "")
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
