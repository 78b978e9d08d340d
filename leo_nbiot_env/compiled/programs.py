"""A program is a list of stages: functions of one struct, each compiled only once it is used.

Compiled stages that follow each other run in a single call from Python, by their addresses. So any
choice of stages runs at full speed without being compiled as a whole, and a plain Python function
can stand anywhere among them.
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial, update_wrapper
from itertools import groupby
from typing import Any, Generic, TypeVar, get_type_hints

import numpy as np
from numba import types
from numba.extending import intrinsic

from leo_nbiot_env.compiled import helpers, notices
from leo_nbiot_env.compiled.jit import (
    INTERPRETED,
    Array,
    entry,
    inline,
    or_interpreted,
    stage_entry,
)
from leo_nbiot_env.compiled.parts import Part
from leo_nbiot_env.compiled.records import Struct

Subject = TypeVar("Subject", bound=Struct)
_WORTH_HELPERS = 6  # so many stages take longer to compile than a helper takes to start


class CompiledStage(Generic[Subject]):
    def __init__(self, function: Callable[[Subject], None]) -> None:
        self._function = function
        update_wrapper(self, function)

    @cached_property
    def part(self) -> Part:
        subject = next(iter(get_type_hints(self._function).values()))
        return Part(stage_entry(self._function), (subject._numba_type_,))

    def __call__(self, subject: Subject) -> None:
        if INTERPRETED:
            with np.errstate(all="ignore"):  # as compiled code does
                self._function(subject)
        else:
            _run_stages(np.array([self.address]), subject.address)

    @cached_property
    def address(self) -> int:
        """Of its machine code, which is compiled or loaded now."""
        result = self.part.load()
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def stage(function: Callable[[Subject], None]) -> Callable[[Subject], None]:
    """Mark a function of one struct as a compiled stage of programs."""
    return CompiledStage(function)


@intrinsic
def call_stage(typing_context: Any, address: Any, subject: Any) -> Any:
    """In compiled code, run the stage at an address on a struct, and pass on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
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


def _missing(stages: Iterable[Any]) -> list[Part]:
    unloaded = (one for one in stages if _has_address(one) and "address" not in vars(one))
    return [one.part for one in dict.fromkeys(unloaded) if not one.part.is_compiled()]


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
        part.compile_if_free()


class Program(Generic[Subject]):
    """Stages, ready to run on one struct."""

    def __init__(self, stages: Iterable[Callable[[Subject], None]], subject: Subject) -> None:
        self._subject = subject  # which must outlive the addresses
        self._calls: list[Callable[[], None]] = []
        self.addresses: Array | None = None  # of all its stages, unless one of them needs Python
        runs = [(key, list(run)) for key, run in groupby(stages, _has_address)]
        for is_compiled, run in runs:
            if is_compiled:
                addresses = np.array([one.address for one in run], np.int64)  # type: ignore[attr-defined]
                self._calls.append(partial(_run_stages, addresses, subject.address))
                self.addresses = addresses if len(runs) == 1 else None
            else:
                self._calls += [partial(one, subject) for one in run]

    @property
    def for_compiled_code(self) -> Any:
        return self if INTERPRETED else self.addresses

    def run(self) -> None:
        for call in self._calls:
            call()


def _has_address(one: object) -> bool:
    return isinstance(one, CompiledStage) and not INTERPRETED
