"""A hash of all that decides a function's machine code, and of little else.

It is taken from the code in memory: the function's bytecode, every function and constant that this
names, in any file, and the places of the struct fields that any of them reads. Comments, line
numbers and the rest of those files do not count.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.typing import templates

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}  # whose versions count
_PLAIN = (int, float, str, bytes, slice, np.generic, np.dtype, types.Type, type(None), type(...))


class Fingerprint(NamedTuple):
    digest: str
    functions: int  # that it covers, which tells roughly how long they take to compile


class _Reading(NamedTuple):
    """One function, without those that it calls."""

    text: str
    names: frozenset[str]  # of the attributes and globals in it
    called: list[FunctionType]


def _is_of_a_library(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _LIBRARIES
    module = getattr(value, "__module__", None) or type(value).__module__
    return module.partition(".")[0] in _LIBRARIES


def _codes(code: CodeType) -> Iterator[CodeType]:
    """With those of its inner functions and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> list[Any]:
    """Their values. For `module.name` that is the value of the name."""
    values: list[Any] = []
    in_module = False
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" and step.argval in namespace:
            values.append(namespace[step.argval])
        elif in_module and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            values[-1] = getattr(values[-1], step.argval)
        else:
            in_module &= step.opname == "EXTENDED_ARG"
            continue
        in_module = isinstance(values[-1], ModuleType) and not _is_of_a_library(values[-1])
    return values


def _overloads(is_wanted: Callable[[Any], bool]) -> list[FunctionType]:
    """What `numba.extending.overload` and its kin put in the place of functions or attributes."""
    registry = templates.builtin_registry
    of_functions = (
        (f, one) for f, kind in registry.globals for one in getattr(kind, "templates", ())
    )
    of_attributes = ((getattr(one, "_attr", None), one) for one in registry.attributes)
    found = (
        getattr(template, "_overload_func", None)
        for key, template in (*of_functions, *of_attributes)
        if is_wanted(key)
    )
    return [one for one in found if isinstance(one, FunctionType) and not _is_of_a_library(one)]


def _describe(value: Any, called: list[FunctionType]) -> str:
    """A value as text. A function is only named, and added to `called`."""
    if hasattr(value, "targetoptions") and hasattr(value, "py_func"):
        return _describe((value.py_func, *value.targetoptions.items()), called)
    if hasattr(value, "_defn"):  # an intrinsic
        return _describe(value._defn, called)
    if isinstance(value, np.ndarray):
        return f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"{_describe(type(value), called)} {[_describe(one, called) for one in value]}"
    if isinstance(value, set | frozenset):
        return str(sorted(_describe(one, called) for one in value))
    if isinstance(value, _PLAIN):
        return f"{type(value).__name__} {value!r}"
    if isinstance(value, ModuleType) and _is_of_a_library(value):
        return value.__name__
    if isinstance(value, FunctionType) and not _is_of_a_library(value):
        called.append(value)
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, type) and issubclass(value, tuple | BaseException):
        return f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
    if _is_of_a_library(value) and not isinstance(value, list | dict):
        return f"{getattr(value, '__module__', '')} {getattr(value, '__qualname__', value)}"
    raise TypeError(f"compiled code reads {value!r:.80}, whose changes the cache could not see")


def _is_uncompiled(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _is_of_a_library(value)


@cache
def _read(function: FunctionType) -> _Reading:
    called: list[FunctionType] = []
    codes, cells = list(_codes(function.__code__)), function.__closure__ or ()
    values = [function.__defaults__, *(cell.cell_contents for cell in cells)]
    for code in codes:
        constants = (one for one in code.co_consts if not isinstance(one, CodeType))
        values += [code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames]
        values += ["" if one is function.__doc__ else one for one in constants]
        values += _globals_read(code, function.__globals__)
    names = frozenset(name for code in codes for name in code.co_names)
    text = _describe(tuple(values), called)
    if not function.__module__.startswith("leo_nbiot_env.") or any(map(_is_uncompiled, values)):
        used = {*map(id, values)}
        called += _overloads(lambda key: id(key) in used or getattr(key, "__name__", key) in names)
    return _Reading(text, names, called)


def _layout(kind: Any, names: set[str]) -> str:
    """A Numba type as text. Of a struct, only the fields with these names count."""
    if hasattr(kind, "places"):
        fields = sorted(names.intersection(kind.fields))
        return f"{kind}{[(f, kind.places[f], _layout(kind.fields[f], names)) for f in fields]}"
    if isinstance(kind, types.BaseTuple):
        return f"{kind} {getattr(kind, 'fields', '')}"
    return str(kind)  # which for a record has every field's type and offset


def fingerprint(function: Any, arguments: Sequence[Any]) -> Fingerprint:
    """Of a Numba dispatcher, for arguments of these Numba types."""
    functions: list[FunctionType] = []
    texts, names = [_describe(function, functions)], set[str]()
    for one in functions:  # which grows meanwhile
        reading = _read(one)
        texts.append(reading.text)
        names |= reading.names
        functions += [new for new in dict.fromkeys(reading.called) if new not in functions]
    texts += [_layout(kind, names) for kind in arguments]
    return Fingerprint(hashlib.sha256("\n".join(texts).encode()).hexdigest(), len(functions))
