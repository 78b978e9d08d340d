"""A program is a list of stages, which are functions of one struct.

Each stage is compiled by itself, as a `cfunc`, once a run needs it. Compiled stages that follow
each other run in a single call from Python, by their addresses. So any choice of stages runs at
full speed without being compiled as a whole, and a plain Python function can stand among them.

A `cfunc` cannot raise. A stage that fails writes a code to the struct's `status`, which stops the
program, and Python then raises the error that `FAULTS` has for that code.
"""

import inspect
import itertools
import weakref
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, partial, update_wrapper
from typing import Any, TypeAlias, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from leo_nbiot_env.compiled import cache
from leo_nbiot_env.compiled.jit import (
    CACHE_ERRORS,
    INTERPRETED,
    OPTIONS,
    Array,
    inline,
    machine_code,
    or_interpreted,
)
from leo_nbiot_env.errors import InputError

AnyStage: TypeAlias = Callable[[Any], None]

INTERRUPTED, EXACT_GAVE_UP, BAD_PROFIT, BAD_FEATURE, BAD_REWARD = range(1, 6)
FAULTS = {
    INTERRUPTED: "the step was interrupted",
    EXACT_GAVE_UP: "exact could not prove a phase's schedule optimal, and has stopped: use "
    "approximate",
    BAD_PROFIT: "a stage of the Action wrote a profit that is negative or not finite",
    BAD_FEATURE: "a stage of the Observation wrote a feature that is not finite",
    BAD_REWARD: "a stage of the Reward wrote a reward that is not finite",
}
_codes = itertools.count(-1, -1)  # of users' stages
_users_stages: weakref.WeakValueDictionary[int, "UsersStage"] = weakref.WeakValueDictionary()


class CompiledStage:
    """This is one of the package's own stages. Its machine code is kept on disk."""

    def __init__(self, function: AnyStage, allocates: bool = False) -> None:
        self._function, self.allocates = function, allocates
        self.name = f"{function.__module__}.{function.__qualname__}"
        update_wrapper(self, function)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return self._function.__qualname__

    @cached_property
    def _kind(self) -> Any:
        names = inspect.signature(self._function).parameters
        kinds = [get_type_hints(self._function).get(one) for one in names]
        if len(kinds) != 1 or not hasattr(kinds[0], "_numba_type_"):
            raise InputError(
                f"the stage {self._function.__qualname__} must take one argument, annotated "
                "as State"
            )
        return kinds[0]._numba_type_  # type: ignore[union-attr]

    @cached_property
    def _callback(self) -> Any:
        decorator = partial(numba.cfunc, types.void(self._kind), _nrt=self.allocates, **OPTIONS)
        try:
            with cache.in_folder() as has_folder:
                return decorator(cache=has_folder)(self._function)
        except CACHE_ERRORS:
            cache.forget(self._function.__name__)
            return decorator()(self._function)

    def load(self, patience_s: float = cache.PATIENCE_S) -> None:
        """Compile or load its code. With no patience, skip it if another process is at it."""
        if "address" not in vars(self):
            with cache.claim(self.name, patience_s) as may_compile:
                if may_compile:
                    self.address = int(self._callback.address)

    def __call__(self, subject: Any) -> None:
        if INTERPRETED:
            with np.errstate(all="ignore"):  # as compiled code does
                self._function(subject)
            raise_fault(subject)
        else:
            Program([self], subject).run()


class UsersStage(CompiledStage):
    """A user's stage may make arrays, has its indices checked, and is compiled in each process."""

    def __init__(self, function: AnyStage) -> None:
        super().__init__(function)
        self.checked = numba.njit(boundscheck=True, **OPTIONS)(function)
        self._code = next(_codes)
        _users_stages[self._code], _ = self, self._kind

    def __reduce__(self) -> tuple[Any, ...]:
        return UsersStage, (self._function,)

    def load(self, patience_s: float = 0) -> None:
        if "address" in vars(self):
            return
        checked, code, name = self.checked, self._code, self._function.__qualname__
        try:
            checked.compile((self._kind,))
        except (numba.NumbaError, TypeError, KeyError, NotImplementedError) as error:
            cause = f"{type(error).__name__}: {error}"
            if isinstance(error, KeyError):
                cause = f"The State has no field {error}"
            elif "No definition for lowering" in cause:
                cause += ". To fill an array of the State, assign to its [:]"
            raise InputError(f"the stage {name} cannot be compiled. {cause}") from None
        if checked.nopython_signatures[0].return_type != types.none:
            raise InputError(f"the stage {name} returns a value: write it into the State instead")

        def guarded(subject: Any) -> None:
            try:
                checked(subject)
            except Exception:
                subject.status[0] = code

        self._guarded = numba.cfunc(types.void(self._kind), **OPTIONS)(guarded)
        self.address = int(self._guarded.address)


def stage(function: AnyStage) -> AnyStage:
    """Mark one of the package's functions that takes the `State`, and changes it."""
    return CompiledStage(function)


def allocating_stage(function: AnyStage) -> AnyStage:
    """This is `stage` for a function that makes arrays."""
    return CompiledStage(function, allocates=True)


def users_stage(function: AnyStage) -> AnyStage:
    """Have Numba compile a function that takes the `State`, and changes it.

    Its indices are checked, so one that is out of bounds raises `IndexError`.
    """
    return UsersStage(function)


def raise_fault(subject: Any) -> None:
    """Raise the error that a stage has left in the struct's `status`, if there is one."""
    if code := int(subject.status[0]):
        subject.status[0] = 0
        if failed := _users_stages.get(code):
            failed.checked(subject)  # which, called from Python, raises its own error
        raise InputError(FAULTS.get(code, "a compiled stage of your own has raised an error"))


def name_of(one: Any) -> str:
    """Name a stage by its file and function, or by its part's class and method."""
    owner = type(one.__self__).__name__ if inspect.ismethod(one) else one.__module__.split(".")[-1]
    return f"{owner}.{getattr(one, '__name__', type(one).__name__).lstrip('_')}"


@intrinsic
def call_stage(typing_context: Any, address: Any, subject: Any) -> Any:
    """In compiled code, run the stage at an address on a struct, or on a struct's address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arguments[1].type])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(types.int64, subject), generate


def _run_stages(addresses: Array, subject: int, status: Array) -> bool:
    for place in range(len(addresses)):
        call_stage(addresses[place], subject)
        if status[0]:
            return False
    return True


@lru_cache
def _stage_runner() -> Callable[..., bool]:
    """Return `_run_stages` without the test of its arguments' types, which slows a step."""
    like = np.zeros(1, np.int64), 0, np.zeros(1, np.int64)
    dispatcher = machine_code(_run_stages, *like, _nrt=False)
    return dispatcher.compile(tuple(map(numba.typeof, like)))


@or_interpreted(lambda program, subject: program.run())
@inline
def run_program(program: Any, subject: Any) -> None:
    """In compiled code, run `Program.for_compiled_code` on its struct, until a stage fails."""
    for place in range(len(program)):
        if not subject.status[0]:
            call_stage(program[place], subject)


def is_compiled(one: object) -> bool:
    return isinstance(one, CompiledStage) and not INTERPRETED


def load_all(stages: Iterable[Any]) -> None:
    """Load these stages. Processes that start together compile different ones first."""
    missing = [one for one in stages if is_compiled(one) and "address" not in vars(one)]
    missing.sort(key=lambda one: not one.allocates)  # the exact solver takes longest by far
    for patience_s in (0, cache.PATIENCE_S):
        for one in missing:
            one.load(patience_s)


class Program:
    """These are stages that are ready to run on one struct."""

    def __init__(self, stages: Iterable[AnyStage], subject: Any) -> None:
        self._subject, self._stages = subject, list[Any](stages)  # which outlive the addresses
        self._calls: list[Callable[[], Any]] = []
        load_all(self._stages)
        for in_one_call, run in itertools.groupby(self._stages, is_compiled):
            if in_one_call:
                addresses = np.array([one.address for one in run], np.int64)
                self._calls.append(
                    partial(_stage_runner(), addresses, subject.address, subject.status)
                )
            else:
                self._calls += [partial(one, subject) for one in run]
        self.needs_python = not all(map(is_compiled, self._stages))

    @property
    def for_compiled_code(self) -> Any:
        return self if INTERPRETED else np.array([one.address for one in self._stages], np.int64)

    def run(self) -> None:
        for call in self._calls:
            if call() is False:
                raise_fault(self._subject)
