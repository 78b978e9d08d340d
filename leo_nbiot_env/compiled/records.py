"""Typed data that Python and compiled code share, and read by the same names.

A `Record` is a few numbers in one block of memory. A `Struct` is a bundle of arrays, records and
other structs, which compiled code gets as one pointer. Both are declared as annotated classes, so
that mypy checks every field.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, Protocol, Self, TypeVar, cast, get_type_hints, overload

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.numpy_support import as_dtype

from leo_nbiot_env.compiled.jit import Array, or_interpreted

Int8 = Annotated[int, "i1"]
UInt16 = Annotated[int, "u2"]
Int32 = Annotated[int, "i4"]
UInt64 = Annotated[np.uint64, "u8"]
Float32 = Annotated[float, "f4"]
_WORD = ir.IntType(64)
_PLAIN = {int: "i8", float: "f8", bool: "?"}


def _fields(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: hint for name, hint in hints.items() if not name.startswith("_")}


@cache
def _dtype(kind: Any) -> np.dtype[Any]:
    if taken := set(_fields(kind)) & set(dir(np.record)):
        raise TypeError(f"in plain Python, NumPy's own attributes would hide the fields {taken}")
    fields = [
        (name, *(getattr(hint, "__metadata__", None) or [_PLAIN[hint]]))
        for name, hint in _fields(kind).items()
    ]
    return np.dtype((np.record, np.dtype(fields, align=True)))


class Record:
    """Fields are `int`, `float`, `bool`, or `Annotated[type, dtype]` with a shape for an array.

    The instances are NumPy records, so `record["name"]` works too.
    """

    @classmethod
    def dtype(cls) -> np.dtype[Any]:
        return _dtype(cast(Hashable, cls))

    @classmethod
    def zeros(cls, count: int) -> "Records[Self]":
        return np.zeros(count, cls.dtype())  # type: ignore[return-value]

    @classmethod
    def new(cls) -> Self:
        return cls.zeros(1)[0]


Item = TypeVar("Item", covariant=True)


class Records(Protocol[Item]):
    """This is a NumPy array of records."""

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> Item: ...
    @overload
    def __getitem__(self, key: slice | Array) -> "Records[Item]": ...
    def __setitem__(self, key: Any, value: Any) -> None: ...
    def __iter__(self) -> Iterator[Item]: ...
    def __len__(self) -> int: ...


def memory_of(record: Any, dtype: Any) -> Array:
    """Return a record's own memory, as an array of another type."""
    return np.asarray(record.base).view(np.uint8).view(dtype)


def clear(record: Record) -> None:
    memory_of(record, np.uint8).fill(0)


@contextmanager
def unchanged(*records: Record) -> Iterator[None]:
    """Afterwards these hold what they held before."""
    before = [memory_of(record, np.uint8).copy() for record in records]
    try:
        yield
    finally:
        for record, content in zip(records, before, strict=True):
            memory_of(record, np.uint8)[:] = content


def _item_dtype(hint: Any) -> np.dtype[Any]:
    return np.dtype(
        hint.__args__[0].dtype() if hint.__origin__ is Records else hint.__metadata__[0]
    )


def _dimensions(hint: Any) -> int:
    return int((*getattr(hint, "__metadata__", ())[1:], 1)[0])


def _zeros(hint: Any, length: int) -> Any:
    if hasattr(hint, "__origin__"):
        return np.zeros((length,) + (0,) * (_dimensions(hint) - 1), _item_dtype(hint))
    return hint.new() if issubclass(hint, Record) else hint.zeros(length)


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__origin__"):
        dimensions = _dimensions(hint)
        return types.Array(numba.from_dtype(_item_dtype(hint)), dimensions, "C")
    if issubclass(hint, Record):
        return numba.from_dtype(hint.dtype())
    if issubclass(hint, Struct):
        return hint._numba_type_
    return types.NamedTuple([_numba_type(one) for one in _fields(hint).values()], hint)


@cache
def _numpy_dtype(kind: Any) -> np.dtype[Any]:
    return np.dtype(as_dtype(kind))


def _is_array_of(value: Any, kind: Any) -> bool:
    """This works as `numba.typeof(value) == kind`, which is slow for records."""
    if not isinstance(value, np.ndarray) or not value.flags.carray:
        return False
    return value.ndim == kind.ndim and bool(value.dtype == _numpy_dtype(kind.dtype))


def _words(value: Any, kind: Any) -> list[int]:
    """Return what stands for a field in its struct's table: an address, and any shape."""
    if isinstance(value, tuple):
        return [word for one, inner in zip(value, kind, strict=True) for word in _words(one, inner)]
    if isinstance(kind, _StructType):
        return [value.address]
    if isinstance(kind, types.Record):
        return [value.base.ctypes.data]
    if not _is_array_of(value, kind):
        raise TypeError(f"a struct's field is declared as {kind}, and is {numba.typeof(value)}")
    return [value.ctypes.data, *value.shape]


def _owned(value: Any) -> Any:
    """Unpickled arrays can be read-only views of the pickle's buffer, and records lone copies."""
    if isinstance(value, tuple):
        return type(value)(*map(_owned, value))
    if isinstance(value, np.void):
        return np.array([value], value.dtype)[0]
    return (
        np.require(value, requirements=("C", "A", "W")) if isinstance(value, np.ndarray) else value
    )


class Struct:
    """Fields are `Annotated[Array, dtype]` (with the dimensions if over 1), `Records[...]`, a
    `Record`, a `Struct` or a named tuple of arrays. Assigning to one reaches compiled code too."""

    _numba_type_: Any
    _hints: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls._hints = _fields(cls)
        kinds = tuple((name, _numba_type(hint)) for name, hint in cls._hints.items())
        cls._numba_type_ = _StructType(cls.__name__, kinds)

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)
        kinds = self._numba_type_.fields.items()
        table = np.array(
            [word for name, kind in kinds for word in _words(fields[name], kind)], "i8"
        )
        vars(self).update(_table=table, _address=table.ctypes.data)

    @classmethod
    def zeros(cls, length: int, **given: Any) -> Self:
        """Make one with zeros in the fields that are not given, whose arrays are flat and of this
        length.
        """
        hints = {name: hint for name, hint in cls._hints.items() if name not in given}
        return cls(**given, **{name: _zeros(hint, length) for name, hint in hints.items()})

    @property
    def address(self) -> int:
        return int(vars(self)["_address"])

    def _assign(self, name: str, value: Any) -> None:
        first, words = self._numba_type_.places[name], _words(value, self._numba_type_.fields[name])
        fields, places = vars(self), slice(first, first + len(words))
        fields[name], fields["_table"][places] = value, words  # no call, so no interrupt, between

    __setattr__ = _assign  # under another name, so that mypy still refuses an unknown field

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._numba_type_.fields}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Struct.__init__(self, **{name: _owned(value) for name, value in fields.items()})


def _width(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_width, kind))
    return 1 + getattr(kind, "ndim", 0)


class _StructType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = dict(fields)
        starts = np.cumsum([0, *map(_width, self.fields.values())]).tolist()
        self.places = dict(zip(self.fields, starts, strict=False))
        super().__init__(name)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _StructAttributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields.get(name)


def _load(context: Any, builder: Any, table: Any, place: int, kind: Any) -> Any:
    def word(offset: int, target: Any = _WORD) -> Any:
        value = builder.load(
            builder.bitcast(builder.gep(table, [_WORD(place + offset)]), target.as_pointer())
        )
        # No store changes the table, so loops need not read it again, and can use vectors.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.BaseTuple):
        places = np.cumsum([place, *map(_width, kind)]).tolist()
        items = [_load(context, builder, table, *pair) for pair in zip(places, kind, strict=False)]
        return context.make_tuple(builder, kind, items)
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    model, shape = context.data_model_manager[kind], [word(1 + axis) for axis in range(kind.ndim)]
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides = [size] if kind.ndim == 1 else [builder.mul(shape[1], size), size]
    parts = {
        "data": word(0, context.get_data_type(kind.dtype).as_pointer()),
        "nitems": shape[0] if kind.ndim == 1 else builder.mul(*shape),
        "itemsize": size,
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)  # with no owner: the Python struct keeps it alive
    for name, value in parts.items():
        array = model.set(builder, array, value, name)
    return array


@lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, kind: _StructType, table: Any, name: str) -> Any:
    return _load(context, builder, table, kind.places[name], kind.fields[name])


@unbox(_StructType)
def _unbox_struct(kind: _StructType, value: Any, unboxer: Any) -> Any:
    address = unboxer.pyapi.object_getattr_string(value, "_address")
    number = unboxer.pyapi.long_as_longlong(address)
    unboxer.pyapi.decref(address)
    return NativeValue(unboxer.builder.inttoptr(number, _WORD.as_pointer()))


@intrinsic
def struct_at(typing_context: Any, address: Any, like: Any) -> Any:
    """In compiled code, return the struct at an address, which is of the same class as `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _WORD.as_pointer())

    return like(types.int64, like), generate


@or_interpreted(lambda record: memory_of(record, np.float32))
@intrinsic
def floats_of(typing_context: Any, record: Any) -> Any:
    """In compiled code, return a record of float32 fields as a pointer to index."""
    pointer = types.CPointer(types.float32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(pointer))

    return pointer(record), generate
