"""Kernels: plain loops that Numba compiles on their first call and caches on disk.

A kernel takes C-contiguous arrays, integers and floats, and writes its results into the arrays.
Floats are passed as float32. A kernel may call plain functions, but neither it nor they may
allocate an array. The GIL is released while a kernel runs.
"""

import hashlib
import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache, wraps
from types import CodeType, FunctionType, ModuleType
from typing import Any, ParamSpec

import numpy as np

Arguments = ParamSpec("Arguments")

# `_nrt=False` is the switch that `register_jitable` documents for turning off reference counting.
# Otherwise every view of an array in an inner loop would cost two atomic operations.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False}
_COMPILING = threading.Lock()
_waits: list[float] = []


def compile_seconds() -> float:
    """The time that this process has spent on compiling kernels or loading them from the cache."""
    return sum(_waits)


def compiled(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Decorator that compiles a function with Numba on its first call.

    The uncompiled function remains available as `__wrapped__`. Unlike the compiled version, it
    raises an error for an index that is out of bounds.
    """
    versions: dict[tuple[object, ...], Callable[..., None]] = {}

    @wraps(function)
    def call(*arguments: Any) -> None:
        kinds = tuple(map(_kind, arguments))
        if kinds not in versions:
            with _COMPILING:
                start = time.perf_counter()
                versions[kinds] = versions.get(kinds) or _compile(function, arguments)
                _waits.append(time.perf_counter() - start)
        versions[kinds](*arguments)

    return call  # type: ignore[return-value]


def _kind(argument: Any) -> object:
    """A key for an argument's type, which is much quicker to make than Numba's own type."""
    if not isinstance(argument, np.ndarray):
        return "int64" if isinstance(argument, int | np.integer) else "float32"
    flags = argument.flags
    if not (flags.c_contiguous and argument.ndim):
        raise TypeError(f"a kernel takes C-contiguous arrays, not strides of {argument.strides}")
    return argument.dtype, argument.ndim, flags.writeable


def _compile(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Load the kernel for these types of arguments from Numba's cache, or else compile it."""
    import numba  # Imported lazily, to shorten start-up.
    from llvmlite.binding import set_option
    from numba.core import event

    signature = tuple(
        numba.typeof(one) if isinstance(one, np.ndarray) else getattr(numba, str(_kind(one)))
        for one in arguments
    )
    for helper in _helpers(kernel):
        _register(helper)

    # Numba names a cache file after the function, and misses edits to helpers or constants in other
    # source files. So add a hash of these to the function's name. The hash includes the argument
    # types, so processes that compile for different types never share a cache file.
    contents = repr([_OPTIONS, signature, _fingerprint(kernel)])
    renamed = FunctionType(kernel.__code__, kernel.__globals__)
    renamed.__qualname__ += "_" + hashlib.sha256(contents.encode()).hexdigest()[:16]

    class WhileCompiling(event.Listener):  # type: ignore[misc]
        """While Numba compiles the kernel, log a notice and turn off LLVM's loop interleaving.

        Interleaving unrolls vectorised loops. The kernels' loops are short, so most iterations
        would then be left to the slow scalar remainder loop.
        """

        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func is renamed:
                _announce()
                set_option("bss", "-force-vector-interleave=1")

        def on_end(self, ended: Any) -> None:
            if ended.data["dispatcher"].py_func is renamed:
                set_option("bss", "-force-vector-interleave=0")  # restore LLVM's default

    with event.install_listener("numba:compile", WhileCompiling()):
        try:
            return numba.njit([signature], cache=True, nogil=True, **_OPTIONS)(renamed)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
            # No cache folder can be written, the disk is full, or a cache file is damaged.
            return numba.njit([signature], nogil=True, **_OPTIONS)(renamed)


@cache
def _announce() -> None:
    logging.getLogger("bss_cli").info("compiling, which takes some seconds on the first run.")


@cache
def _register(helper: FunctionType) -> None:
    """Let kernels call a plain function. It is inlined, since a call would copy array headers."""
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS)(helper)


def _helpers(function: FunctionType) -> Iterator[FunctionType]:
    """The plain functions that a function calls, directly or through others."""
    for value in _globals_read(function):
        if isinstance(value, FunctionType):
            yield value
            yield from _helpers(value)


def _globals_read(function: FunctionType) -> list[object]:
    """The values of the globals that a function refers to.

    If a global is a module other than NumPy, the attributes read from it are included too.
    """
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    modules = [one for one in values if isinstance(one, ModuleType) and one is not np]
    return values + [vars(module).get(name) for module in modules for name in names]


def _fingerprint(value: object) -> object:
    """The parts of a value that affect the compiled kernel, in a form with a reproducible repr."""
    if isinstance(value, FunctionType):
        return _fingerprint([value.__code__, value.__defaults__, _globals_read(value)])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _fingerprint(value.co_consts)
    if isinstance(value, tuple | list):
        return list(map(_fingerprint, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return getattr(value, "__name__", value)
