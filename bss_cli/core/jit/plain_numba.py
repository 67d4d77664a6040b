"""Kernels as ordinary Numba functions, for systems on which our own loader fails."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np

from bss_cli.core.jit.identity import Signature, kernel_name, with_helpers

_OPTIONS = {"fastmath": True, "error_model": "numpy"}


def dispatcher(kernel: FunctionType, signature: Signature) -> Callable[..., None]:
    """The kernel, compiled in this process on its first call."""
    for function in with_helpers(kernel):
        make_callable(function)
    # Numba's cache goes by a function's name and sees no change in a helper, so the name tells it.
    twin = FunctionType(kernel.__code__, kernel.__globals__, argdefs=kernel.__defaults__)
    twin.__qualname__ = kernel_name(kernel, signature, None)
    jitted = numba.njit(nogil=True, **_OPTIONS)(twin)
    with suppress(RuntimeError, AttributeError):  # no folder takes the cache, or the JIT is off
        jitted.enable_caching()
    casts = [np.asarray if axes else np.dtype(dtype).type for dtype, axes in signature]

    def call(*arguments: Any) -> None:
        jitted(*(cast(argument) for cast, argument in zip(casts, arguments, strict=True)))

    return call


@cache
def make_callable(function: FunctionType) -> None:
    """Let compiled code call a plain function. Without reference counts it needs no runtime."""
    numba.extending.register_jitable(**_OPTIONS, _nrt=False)(function)
