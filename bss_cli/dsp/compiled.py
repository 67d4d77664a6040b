"""Compiling kernels with Numba. Import it only where one runs: loading takes most of a second."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """The function as machine code, which is made on first use and kept on disk."""
    options = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return cast(Kernel, njit(function, cache=True, **options))
    except RuntimeError:  # no folder is writable, so every process compiles anew
        return cast(Kernel, njit(function, **options))


@cache
def _announce() -> None:
    logging.getLogger("bss_cli").info("compiling, which takes some seconds on the first run.")


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())
