"""A program is a list of stages: functions of one struct, each compiled only once it is used.

Compiled stages that follow each other run in a single call from Python, by their addresses. So any
choice of stages runs at full speed without being compiled as a whole, and a plain Python function
can stand anywhere among them.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial, update_wrapper
from itertools import chain, groupby
from typing import Any, Generic, TypeVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import NumbaError, types
from numba.extending import intrinsic

from leo_nbiot_env.compiled import helpers, notices, plain
from leo_nbiot_env.compiled.jit import (
    INTERPRETED,
    QUICK,
    Array,
    entry,
    inline,
    or_interpreted,
    stage_part,
)
from leo_nbiot_env.compiled.records import Struct
from leo_nbiot_env.errors import InputError

Subject = TypeVar("Subject", bound=Struct)
_OF_COMPILING = (NumbaError, TypeError, KeyError, NotImplementedError)  # a stage's own faults
_WORTH_HELPERS = 6  # so many stages take longer to compile than a helper takes to start


def _returns_a_value(function: Callable[..., None]) -> bool:
    """As far as its source can be read. Functions within it are not looked into."""
    try:
        nodes: list[Any] = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].body  # type: ignore[attr-defined]
    except (OSError, SyntaxError, AttributeError):
        return False
    for node in nodes:
        if isinstance(node, ast.Return) and node.value and ast.unparse(node.value) != "None":
            return True
        nodes += [] if isinstance(node, ast.FunctionDef) else ast.iter_child_nodes(node)
    return False


class CompiledStage(Generic[Subject]):
    def __init__(self, function: Callable[[Subject], None]) -> None:
        self._function = function
        update_wrapper(self, function)
        kinds = [
            get_type_hints(function).get(one) for one in inspect.signature(function).parameters
        ]
        if len(kinds) != 1 or not hasattr(kinds[0], "_numba_type_"):
            raise InputError(
                f"the stage {function.__qualname__} must take one argument, annotated as State"
            )
        if not function.__module__.startswith("leo_nbiot_env.") and _returns_a_value(function):
            raise InputError(
                f"the stage {function.__qualname__} returns a value, which nothing would read: "
                "write it into the State"
            )
        self._kind = kinds[0]._numba_type_  # type: ignore[union-attr]

    def __reduce__(self) -> str | tuple[Any, ...]:
        is_ours = self._function.__module__.startswith("leo_nbiot_env.")
        return self._function.__qualname__ if is_ours else (CompiledStage, (self._function,))

    @cached_property
    def part(self) -> Any:
        return stage_part(self._function, self._kind)

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except _OF_COMPILING as error:
            name, cause = self._function.__qualname__, f"{type(error).__name__}: {error}"
            if isinstance(error, KeyError):
                cause = f"The State has no field {error}"
            elif "No definition for lowering" in cause:
                cause += ". To fill an array of the State, assign to its [:]"
            raise InputError(f"the stage {name} cannot be compiled. {cause}") from None

    def __call__(self, subject: Subject) -> None:
        if INTERPRETED:
            with np.errstate(all="ignore"):  # as compiled code does
                self._function(subject)
        elif QUICK:
            _run_stages(np.array([self.address]), subject.address)
        else:
            self._plainly_compiled(subject)

    @cached_property
    def _plainly_compiled(self) -> Callable[[Subject], None]:
        with self.naming_errors():
            return plain.compile_for(self._function, self._kind)

    @cached_property
    def address(self) -> int:
        """Of its machine code, which is compiled or loaded now."""
        with self.naming_errors():
            return int(
                self.part.address() if QUICK else plain.address_of(self._function, self._kind)
            )


class Nest(Generic[Subject]):
    """Stands in a program for lists of stages that it runs in a way of its own."""

    def __init__(self, *lists: list[Callable[[Subject], None]]) -> None:
        self.lists = lists

    def bound(self, subject: Subject) -> Callable[[Subject], None]:
        """The stage that runs them on this struct."""
        raise NotImplementedError

    def __call__(self, subject: Subject) -> None:
        self.bound(subject)(subject)


def flattened(stages: Iterable[Any]) -> list[Any]:
    nested = (flattened(chain(*one.lists)) if isinstance(one, Nest) else [one] for one in stages)
    return list(chain(*nested))


def name_of(one: Any) -> str:
    """A stage's file and function, or its part's class and method."""
    owner = type(one.__self__).__name__ if inspect.ismethod(one) else one.__module__.split(".")[-1]
    return f"{owner}.{getattr(one, '__name__', type(one).__name__).lstrip('_')}"


def stage(function: Callable[[Subject], None]) -> Callable[[Subject], None]:
    """Have Numba compile a function that takes the `State`, and changes it."""
    return CompiledStage(function)


@intrinsic
def call_stage(typing_context: Any, address: Any, subject: Any) -> Any:
    """In compiled code, run the stage at an address on a struct, and pass on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not QUICK:
            kind = ir.FunctionType(ir.VoidType(), [arguments[1].type])
            builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
            return context.get_dummy_value()
        convention, kinds = context.call_conv, [types.int64]
        pointer_type = convention.get_function_type(types.none, kinds).as_pointer()
        function = builder.inttoptr(arguments[0], pointer_type)
        status, _ = convention.call_function(builder, function, types.none, kinds, arguments[1:])
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), generate


@entry
def _run_stages(addresses: Array, subject: int) -> None:
    for place in range(len(addresses)):
        call_stage(addresses[place], subject)


@intrinsic
def _address_of(typing_context: Any, subject: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], context.get_value_type(types.int64))

    return types.int64(subject), generate


@or_interpreted(lambda program, subject: program.run())
@inline
def run_program(program: Any, subject: Any) -> None:
    """In compiled code, run `Program.for_compiled_code` on its struct."""
    for place in range(len(program)):
        call_stage(program[place], _address_of(subject))


def _missing(stages: Iterable[Any]) -> list[Any]:
    """The parts that are yet to be compiled."""
    missing = []
    for one in dict.fromkeys(filter(_has_address, stages)):
        with one.naming_errors():
            missing += [] if "address" in vars(one) or one.part.is_compiled() else [one.part]
    return missing


def backlog(stages: Iterable[Callable[[Any], None]]) -> int:
    """How many functions are still to be compiled for these stages."""
    return sum(part.fingerprint.functions for part in _missing(stages))


def compile_ahead(stages: Iterable[Callable[[Any], None]]) -> None:
    """Let idle cores start on the stages that are not compiled yet."""
    missing = _missing(stages)
    notices.expect(missing)
    helpers.start(missing)


def compile_now(stages: Iterable[Callable[[Any], None]]) -> None:
    """Compile those that no other process is at. Loading the others then waits for them."""
    missing = _missing(stages)
    notices.expect(missing)
    if len(missing) >= _WORTH_HELPERS:
        helpers.start(missing)
    for part in missing:
        with suppress(*_OF_COMPILING):  # loading it then says why
            part.compile_if_free()


class Program(Generic[Subject]):
    """Stages, ready to run on one struct."""

    def __init__(self, stages: Iterable[Callable[[Subject], None]], subject: Subject) -> None:
        self._subject = subject  # which must outlive the addresses
        self._stages: list[Any] = [
            one.bound(subject) if isinstance(one, Nest) else one for one in stages
        ]
        self._calls: list[Callable[[], None]] = []
        self.addresses: Array | None = None  # of all its stages, unless one of them needs Python
        runs = [(key, list(run)) for key, run in groupby(self._stages, _has_address)]
        for is_compiled, run in runs:
            if is_compiled:
                addresses = np.array([one.address for one in run], np.int64)
                self._calls.append(partial(_run_stages, addresses, subject.address))
                self.addresses = addresses if len(runs) == 1 else None
            else:
                self._calls += [partial(one, subject) for one in run]

    @property
    def for_compiled_code(self) -> Any:
        return self if INTERPRETED else np.array([one.address for one in self._stages], np.int64)

    @staticmethod
    def is_compiled(stages: Iterable[Any]) -> bool:
        """Whether these would run without Python."""
        return all(map(_has_address, flattened(stages)))

    def run(self) -> None:
        for call in self._calls:
            call()


def _has_address(one: object) -> bool:
    return isinstance(one, CompiledStage) and QUICK
