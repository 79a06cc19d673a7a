"""The one way that hot loops are compiled.

This is `numba.njit` with two changes, both of which reach into numba's own classes: the cache notices a
change in anything that a kernel uses, and a kernel that another one calls is not compiled to the end.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core import compiler
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def _instructions(code: CodeType) -> Iterator[Any]:
    """What code does, wherever in its file it stands. Names of globals and attributes come as strings."""
    yield code.co_code
    yield from code.co_names
    for constant in code.co_consts:
        yield from _instructions(constant) if inspect.iscode(constant) else [repr(constant).encode()]


def _content(value: Any, names: list[str], seen: set[Any]) -> Iterator[bytes]:
    """All that numba bakes into machine code for a value: of a kernel, also what it calls and reads."""
    if numba.extending.is_jitted(value):
        if (function := value.py_func) not in seen:
            seen.add(function)
            parts = list(_instructions(function.__code__))
            names = [part for part in parts if isinstance(part, str)]
            yield repr((parts, function.__defaults__, sorted(value.targetoptions.items()))).encode()
            for name in names:
                yield from _content(function.__globals__.get(name), names, seen)
    elif isinstance(value, ModuleType):
        for name in names if value.__name__.split(".")[0] == __package__ else ():
            yield from _content(vars(value).get(name), [], seen)
    elif isinstance(value, type):
        yield repr((value.__module__, value.__name__, getattr(value, "_fields", ()))).encode()
    elif isinstance(value, int | float | str | tuple | np.ndarray | np.generic):
        yield pickle.dumps(value)


def _fields(kind: Any) -> list[Any]:
    """The field names of a named tuple's type, which numba's own key leaves out."""
    return [getattr(kind, "fields", ()), *map(_fields, getattr(kind, "types", ()))]


class _KernelCache(FunctionCache):
    """numba sees a change in a kernel's own file, but not in the kernels and constants that it imports.

    So the files are named by a hash of all those. It is taken on first use, when all are defined.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        super().__init__(dispatcher.py_func)
        del self._cache_file

    @cached_property
    def _cache_file(self) -> IndexDataCacheFile:
        function = self._dispatcher.py_func
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        content = hashlib.sha256(b"".join(_content(self._dispatcher, [], set()))).hexdigest()[:16]
        for stored in Path(self.cache_path).glob(f"{name}.*.nb[ic]"):
            if content not in stored.name:
                with suppress(OSError):
                    stored.unlink()
        return IndexDataCacheFile(self.cache_path, f"{name}.{content}", content)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return super()._index_key(sig, codegen), repr([_fields(each) for each in sig])

    def _load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super()._load_overload(sig, target_context)
        except (ImportError, AttributeError):  # the stored signature has a tuple class that has moved
            return self.flush()


class _Code(JITCodeLibrary):
    """A kernel's LLVM code. It is optimised once, with all that it calls, and not before that as well."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _CalleeCode(_Code):
    """Each caller takes a copy, so this needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    """numba's usual passes, which write into one of those two."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = is_callee = state.flags.no_cpython_wrapper
        state.library = (_CalleeCode if is_callee else _Code)(state.targetctx.codegen(), function.__name__)
        state.library.enable_object_caching()
        result = super().compile_extra(function)
        if is_callee:  # numba only needs some key under which callers find it
            state.targetctx.insert_user_function(result.library, result.fndesc, [result.library])
            return result._replace(entry_point=result.library)
        return result


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. Python cannot."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile anew for each literal, such as the 0 that a counter starts from."""
        return super().get_call_template([numba.types.unliteral(each) for each in args], kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Only this form has the code that unpacks arrays, and is kept on disk."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        self._callee = _Callee(function, {}, options | {"no_cpython_wrapper": True}, _Compiler)
        super().__init__(function, {}, options, _Compiler)
        with suppress(RuntimeError):  # neither place can be written to
            self._cache = _KernelCache(self)

    @property
    def _numba_type_(self) -> Any:
        """What numba sees where another kernel names this one."""
        return self._callee._numba_type_

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__  # pickled by name, like a plain function


def _compile(function: Function, **options: Any) -> Function:
    is_disabled = getattr(numba.config, "DISABLE_JIT", False)  # by NUMBA_DISABLE_JIT, for a debugger
    return function if is_disabled else cast(Function, _Kernel(function, **options))


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code between runs, and let threads run it side by side.

    numba caches beside the source, or in the user's cache folder where the package is read-only.
    """
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that neither makes an array nor returns one, as is usual for one called in a hot loop.

    numba then counts no references, which for a tuple of many arrays can take longer than the work, and
    it compiles sooner.
    """
    return _compile(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """An inner kernel that is copied into its caller, since passing many arrays can outweigh its work."""
    return _compile(function, _nrt=False, forceinline=True)
