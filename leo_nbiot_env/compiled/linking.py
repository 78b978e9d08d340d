"""Make machine code once for each part, and not again for every function that it calls.

Numba optimises each function and turns it into machine code, and does both again within every
caller. Here a called function is only kept for linking, since Python never runs it.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OURS = "_ZN13leo_nbiot_env"  # how the symbols of this package's functions start


class _Unloaded:
    """Stands in for the code generator, which knows none of a called function's symbols."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that handles Python objects reads an environment."""


class _CalledLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def add_ir_module(self, module: Any) -> None:
        """Our functions stay calls unless they are `inline`, as copies take long to compile."""
        for function in module.functions:
            is_ours = function.name.startswith(_OURS) and not function.is_declaration
            if is_ours and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """That is left to the part."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Hide the called functions from outside, which lets LLVM drop their unused arguments."""
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class PartCompiler(Compiler):
    def _compile_core(self) -> Any:
        generator = self.state.targetctx.codegen()
        self.state.library = _PartLibrary(generator, self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        with _only_linking(generator):
            return super()._compile_core()


@contextmanager
def _only_linking(generator: Any) -> Iterator[None]:
    """Numba's own lock is held meanwhile, so no other thread's code is compiled this way."""
    before, collecting = generator._library_class, gc.isenabled()
    generator._library_class = _CalledLibrary
    gc.disable()  # compiling makes millions of objects, and little garbage
    try:
        yield
    finally:
        generator._library_class = before
        if collecting:
            gc.enable()
