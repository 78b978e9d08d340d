"""A part is what gets machine code of its own: a stage, or a function that Python calls.

It is loaded from the disk cache, or else compiled by the first process that wants it.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys

from leo_nbiot_env.compiled import disk_cache, notices
from leo_nbiot_env.compiled.fingerprint import Fingerprint, fingerprint
from leo_nbiot_env.compiled.linking import PartCompiler

PATIENCE_S = 120  # with another process, which may have been suspended while it compiled
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
# A function would take what is not stated here from whichever caller is compiled first.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": False}
_OPTIONS |= {"forceinline": False, "no_cfunc_wrapper": True}
# If any of these is gone, this module fails to import, and `plain.py` takes its place.
_NEEDED = (
    *(CompileResult._rebuild, CompileResult._reduce, CPUDispatcher.get_call_template),
    *(Compiler._compile_core, JITCodeLibrary._optimize_final_module),
    *(JITCodeLibrary._finalize_final_module, JITCodeLibrary._finalize_dynamic_globals),
    *(JITCPUCodegen._library_class, JITCPUCodegen.magic_tuple, rtsys.initialize, serialize.dumps),
)


def _digest(*things: Any) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:16]


# These act on compiled code that does not name them. They are read now, as they are imported.
_FILES = ("linking", "parts", "records", "vectors")
_MACHINERY = _digest([Path(__file__).with_stem(name).read_bytes() for name in _FILES])


@cache
def _toolchain() -> str:
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    return _digest(processor, versions, [getattr(numba.config, name) for name in _SETTINGS])


class Part:
    """An entry at one set of argument types."""

    def __init__(self, entry: "Entry", arguments: tuple[Any, ...]) -> None:
        self.entry, self.arguments = entry, arguments
        self.module, self.function = entry.py_func.__module__, entry.py_func.__qualname__

    @cached_property
    def name(self) -> str:
        """It stays the same when the source is edited."""
        names = [getattr(kind, "name", "").partition("(")[0] for kind in self.arguments]
        return f"{self.module}.{self.entry.py_func.__name__}-{_digest(_toolchain(), names)}"

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.entry, self.arguments)

    @cached_property
    def version(self) -> str:
        return _digest(_MACHINERY, self.fingerprint.digest)

    def is_compiled(self) -> bool:
        return self.arguments in self.entry.overloads or disk_cache.has(self.name, self.version)

    def compile_if_free(self) -> None:
        """Unless that is done, or another process is at it."""
        with global_compiler_lock:
            if not self.is_compiled():
                with disk_cache.claim(self.name) as is_free:
                    if is_free and not self.is_compiled():
                        self._compile()

    def load(self) -> Any:
        """Numba's record of its machine code, which is compiled now if need be."""
        with global_compiler_lock:
            if self.arguments not in self.entry.overloads and not self._read():
                notices.expect([self])
                with disk_cache.claim(self.name, PATIENCE_S):
                    if not self._read():
                        self._compile()
            return self.entry.overloads[self.arguments]

    def address(self) -> int:
        result = self.load()
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    def _read(self) -> bool:
        if not (content := disk_cache.read(self.name, self.version)):
            return False
        context = self.entry.targetctx
        rtsys.initialize(context)  # Numba's own cache would import its whole compiler here
        try:
            result = CompileResult._rebuild(context, *pickle.loads(content))
        except ImportError:  # a user's module that was only run from a file
            return False
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.entry.add_overload(result)
        return True

    def _compile(self) -> None:
        CPUDispatcher.compile(self.entry, self.arguments)
        result = self.entry.overloads[self.arguments]
        if not result.library.has_dynamic_globals:  # addresses, which no other process has
            *kept, _ = result._reduce()  # without the environments of the functions that it calls
            disk_cache.write(self.name, self.version, serialize.dumps((*kept, ())))


class Entry(CPUDispatcher):
    """A compiled function, whose machine code is kept as parts."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=PartCompiler)

    def compile(self, signature: Any) -> Any:
        return Part(self, tuple(sigutils.normalize_signature(signature)[0])).load().entry_point


class _Called(CPUDispatcher):
    def get_call_template(self, kinds: Any, named: Any) -> Any:
        """Numba would compile it anew for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, kinds)), named)


def called(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only compiled code calls."""
    return _Called(function, targetoptions=_OPTIONS | {"no_cpython_wrapper": True} | options)
