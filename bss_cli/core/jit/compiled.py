"""Kernels: plain loops that run as machine code, which is made on first use and kept on disk.

A kernel takes C-contiguous arrays, integers, and floats as float32, and writes its results into the
arrays. It may call plain functions. It neither allocates nor raises, so its code needs no runtime,
and starts ten times sooner than Numba would. The GIL is free while it runs.
"""

import ctypes
import logging
import os
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

import numpy as np

from bss_cli.core.jit import code_cache
from bss_cli.core.jit.identity import Signature, kernel_name
from bss_cli.errors import is_out_of_memory

Arguments = ParamSpec("Arguments")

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
        entries[signature](*arguments)

    return call  # type: ignore[return-value]


def _kind(argument: Any) -> tuple[str, int]:
    if not isinstance(argument, np.ndarray):
        return "int64" if isinstance(argument, int | np.integer) else "float32", 0
    if not (argument.flags.c_contiguous and argument.ndim):
        raise TypeError(f"a kernel takes C-contiguous arrays, not strides of {argument.strides}")
    return argument.dtype.char, argument.ndim


def _entry(function: Any, signature: Signature) -> Callable[..., None]:
    """The kernel by our own loader or, if that fails for any reason, by Numba in this process."""
    if not os.environ.get("BSS_PLAIN_NUMBA"):
        try:
            return _loaded(function, signature)
        except Exception as error:
            if is_out_of_memory(error):  # Numba would need far more
                raise MemoryError from error
            logging.getLogger("bss_cli").debug("no object code for %s", function, exc_info=True)
            _say_once("the kernel loader failed, so Numba stands in, which is slower to start.")
    from bss_cli.core.jit.plain_numba import dispatcher

    return dispatcher(function, signature)


def _loaded(function: Any, signature: Signature) -> Callable[..., None]:
    from bss_cli.core.jit import machine_code

    name = kernel_name(function, signature, machine_code.target())
    if (code := code_cache.read(name)) is None:
        from bss_cli.core.jit.translator_process import translate

        _say_once("compiling, which takes some seconds on the first run.")
        code_cache.write(name, code := translate(function, signature, name))
    words: list[Any] = []
    for dtype, axes in signature:
        scalar = ctypes.c_int64 if dtype == "int64" else ctypes.c_float
        words += [ctypes.c_void_p, *[ctypes.c_ssize_t] * axes] if axes else [scalar]
    entry = ctypes.CFUNCTYPE(None, *words)(machine_code.load(code, name))
    return lambda *arguments: entry(*(word for one in arguments for word in _words(one)))


def _words(argument: Any) -> tuple[Any, ...]:
    """An array crosses as its address and its shape."""
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data, *argument.shape
    return (argument,)


@cache
def _say_once(message: str) -> None:
    logging.getLogger("bss_cli").info(message)
