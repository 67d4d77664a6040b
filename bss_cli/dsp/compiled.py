"""Kernels: plain loops that run as machine code, which is made on first use and kept on disk.

A kernel takes C-contiguous arrays, integers, and floats as float32, and writes its results into the
arrays. It may call plain functions. It neither allocates nor raises, so its code needs no runtime,
and starts ten times sooner than Numba would. The GIL is free while it runs.
"""

import ctypes
import hashlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec

import numpy as np

from bss_cli import __version__
from bss_cli.dsp import code_cache

Arguments = ParamSpec("Arguments")
Signature = tuple[tuple[str, int], ...]
"""Each argument's dtype and number of axes."""

_LOADING = threading.Lock()


def compiled(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """A module's function as a kernel; `__wrapped__` stays plain, and checks its indices."""
    entries: dict[Signature, Callable[..., None]] = {}

    @wraps(function)
    def call(*arguments: Any) -> None:
        signature = tuple(map(_kind, arguments))
        if signature not in entries:
            with _LOADING:
                entries[signature] = entries.get(signature) or _entry(function, signature)
        entries[signature](*(word for argument in arguments for word in _words(argument)))

    return call  # type: ignore[return-value]


def _kind(argument: Any) -> tuple[str, int]:
    if not isinstance(argument, np.ndarray):
        return "int64" if isinstance(argument, int | np.integer) else "float32", 0
    if not (argument.flags.c_contiguous and argument.ndim):
        raise TypeError(f"a kernel takes C-contiguous arrays, not strides of {argument.strides}")
    return argument.dtype.char, argument.ndim


def _words(argument: Any) -> tuple[Any, ...]:
    """An array crosses as its address and its shape."""
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data, *argument.shape
    return (argument,)


def _entry(function: Any, signature: Signature) -> Callable[..., None]:
    from bss_cli.dsp import machine_code

    translator = hashlib.sha256(Path(__file__).with_name("translator.py").read_bytes()).digest()
    identity = [__version__, sys.version, translator, machine_code.target(), signature]
    digest = hashlib.sha256(repr([*identity, *map(_meaning, with_helpers(function))]).encode())
    name = f"{function.__name__.strip('_')}_{digest.hexdigest()[:24]}"
    if (code := code_cache.read(name)) is None:
        _announce()
        code_cache.write(name, code := machine_code.translate(function, signature, name))
    words: list[Any] = []
    for dtype, axes in signature:
        scalar = ctypes.c_int64 if dtype == "int64" else ctypes.c_float
        words += [ctypes.c_void_p, *[ctypes.c_ssize_t] * axes] if axes else [scalar]
    return ctypes.CFUNCTYPE(None, *words)(machine_code.load(code, name))


def with_helpers(function: FunctionType) -> Iterator[FunctionType]:
    """A function, and all the plain functions that it calls."""
    yield function
    for name in function.__code__.co_names:
        if isinstance(helper := function.__globals__.get(name), FunctionType):
            yield from with_helpers(helper)


def _meaning(function: FunctionType) -> tuple[object, ...]:
    """All that decides a function's machine code, the constants that it reads included."""
    code = function.__code__
    used = [function.__globals__.get(name) for name in code.co_names]
    constants = [value for value in used if isinstance(value, int | float | np.number)]
    return code.co_code, code.co_consts, code.co_names, constants


@cache
def _announce() -> None:
    logging.getLogger("bss_cli").info("compiling, which takes some seconds on the first run.")
