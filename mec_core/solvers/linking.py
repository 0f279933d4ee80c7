"""Shorten the compilation of kernels that call other kernels.

Numba normally optimises each function and generates machine code and a Python wrapper for it. It
then repeats that work in every caller, which contains a copy of the function. Only the copy in the
outermost kernel ever runs, so here the inner kernels are compiled only to LLVM's intermediate code.
The short cuts of `lowering.py` and `signatures.py` are switched on here too.

This relies on Numba's internals. If they have changed, either importing this module fails, or a
kernel that fails to compile is compiled again in Numba's usual way.
"""

import gc
from collections.abc import Callable
from contextlib import nullcontext
from types import CodeType, SimpleNamespace
from typing import Any, ClassVar

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.untyped_passes import InlineClosureLikes, WithLifting

from mec_core.solvers.internals import check_overrides, warn_of_change
from mec_core.solvers.lowering import LoweringInPlace
from mec_core.solvers.signatures import remembered_signatures


class _LibraryToLink(JITCodeLibrary):
    """A code library without machine code, only for linking into others.

    It holds one kernel. The kernels that it calls are added only for the outermost caller, so that
    each is copied once, however deep it lies.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        # These quick passes shrink the code before it is copied into its callers.
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(self._final_module, self._codegen._pass_builder())
        for library in self._linking_libraries:
            self._reload_init.update(library._reload_init)
        self._finalize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Return the code of this kernel and of all that it calls."""
        self._ensure_finalized()
        whole = _copy_for_linking(self)
        # LLVM links only the functions that are already called, so callers must come first.
        for library in reversed(_callees_first(self, {})[:-1]):
            whole.link_in(_copy_for_linking(library))
        return whole

    @property
    def codegen(self) -> Any:
        """Ignore `set_env` once finalised, as there is no machine code to store an address in."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


def _callees_first(library: Any, found: dict[Any, None]) -> list[Any]:
    """List `library` and those that it needs, each after all that it calls."""
    for callee in library._linking_libraries if isinstance(library, _LibraryToLink) else ():
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return list(found)


def _copy_for_linking(library: Any) -> Any:
    """Copy a library's code, marked so that LLVM may merge equal functions and drop unused ones."""
    if not isinstance(library, _LibraryToLink):
        return library._get_module_for_linking().clone()
    module = library._final_module.clone()
    for function in module.functions:
        if not function.is_declaration and function.linkage == llvm.Linkage.external:
            function.linkage = llvm.Linkage.linkonce_odr
    return module


class _QuickCompiler(Compiler):
    """Numba's compiler, with less to do for a kernel that creates no arrays."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        flags, code = self.state.flags, self.state.func_id.code
        is_debugged = flags.debuginfo or self.state.targetctx.enable_boundscheck
        if flags.nrt or is_debugged or self.state.func_id.is_generator:
            return [pipeline]
        # These passes serve `with` blocks, expressions of whole arrays, and nested functions.
        unneeded = {WithLifting, NopythonRewrites}
        if not any(isinstance(constant, CodeType) for constant in code.co_consts):
            unneeded.add(InlineClosureLikes)
        pipeline.passes = [
            (LoweringInPlace if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in unneeded
        ]
        pipeline.finalize()
        return [pipeline]


class _CompilerToLink(_QuickCompiler):
    """The same compiler, writing to a `_LibraryToLink`."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LibraryToLink(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Inner(CPUDispatcher):
    """The version of a kernel that other kernels call."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Treat constant arguments as plain types, or Numba would compile once for each value."""
        plain = {name: unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(unliteral, args)), plain)


class _Outer(CPUDispatcher):
    """The version of a kernel that Python calls. Other kernels are directed to `inner`."""

    inner: _Inner
    uses_inner: ClassVar[bool] = True

    @property
    def _numba_type_(self) -> Any:
        return self.inner._numba_type_ if _Outer.uses_inner else super()._numba_type_

    def compile(self, signature: Any) -> Any:
        self._compiler.pipeline_class = _QuickCompiler if _Outer.uses_inner else Compiler
        collecting = gc.isenabled()
        # Garbage collection would spend a sixth of the compile time scanning Numba's objects.
        gc.disable()
        try:
            with (
                global_compiler_lock,
                remembered_signatures() if _Outer.uses_inner else nullcontext(),
            ):
                return super().compile(signature)
        except Exception as error:
            if not _Outer.uses_inner:
                raise
            return _compile_as_usual(self, signature, error)
        finally:
            if collecting:
                gc.enable()


for _subclass in _LibraryToLink, _QuickCompiler, _CompilerToLink, _Inner, _Outer:
    check_overrides(_subclass)


def _compile_as_usual(outer: _Outer, signature: Any, error: Exception) -> Any:
    """Compile without any short cut after `error`. If that works, they all stay out of use."""
    _Outer.uses_inner = False
    try:
        # Numba would otherwise repeat the error without trying again.
        getattr(outer._compiler, "_failed_cache", {}).clear()
        entry_point = outer.compile(signature)
    except BaseException as second_error:
        _Outer.uses_inner = True  # The fault is in the kernel itself.
        raise second_error from None
    warn_of_change("compiling takes longer", error)
    return entry_point


def link_cheaply(compiled: Any, function: Callable[..., Any], **options: Any) -> None:
    """Make other kernels call an intermediate-code version of `compiled`.

    `compiled` must be the result of `numba.njit(**options)(function)`, and is changed in place.
    """
    inner = numba.njit(pipeline_class=_CompilerToLink, no_cpython_wrapper=True, **options)(function)
    inner.__class__, compiled.inner, compiled.__class__ = _Inner, inner, _Outer
