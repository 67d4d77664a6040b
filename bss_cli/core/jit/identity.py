"""A kernel's name in the cache: a digest of all that decides its machine code."""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from bss_cli import __version__

Signature = tuple[tuple[str, int], ...]
"""Each argument's dtype and number of axes."""


def kernel_name(kernel: FunctionType, signature: Signature, target: object) -> str:
    """A name that changes with the kernel, its helpers, their constants, the tools or the CPU."""
    parts = [tools(), target, signature, *map(_meaning, with_helpers(kernel))]
    return f"{kernel.__name__.strip('_')}_{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}"


def with_helpers(function: FunctionType) -> Iterator[FunctionType]:
    """A function, and all the plain functions that it calls."""
    yield function
    for name in _names(function.__code__):
        if isinstance(helper := function.__globals__.get(name), FunctionType):
            yield from with_helpers(helper)


@cache
def tools() -> tuple[str, ...]:
    """The versions of all that translates. Numba's is read from its file: importing it is slow."""
    digest, numba = hashlib.sha256(), find_spec("numba")
    files = [Path(__file__).with_name(name) for name in ("translator.py", "plain_numba.py")]
    files += [Path(numba.origin).with_name("_version.py")] if numba and numba.origin else []
    for path in filter(Path.is_file, files):
        digest.update(path.read_bytes())
    return __version__, sys.version, digest.hexdigest()


def _meaning(function: FunctionType) -> object:
    """A function's code, and the values that Numba freezes into it."""
    names = _names(function.__code__)
    read = [function.__globals__.get(name) for name in names]
    modules = [vars(value) for value in read if isinstance(value, ModuleType)]
    read += [module.get(name) for module in modules if module is not vars(np) for name in names]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    keywords = list((function.__kwdefaults__ or {}).items())
    return _spelled([function.__code__, function.__defaults__, keywords, read])


def _names(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for one in inner for name in _names(one))]


def _spelled(value: object) -> object:
    """A value whose repr is complete, and the same in every process."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _spelled(value.co_consts)
    if isinstance(value, tuple | list):
        return list(map(_spelled, value))
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    is_constant = isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype)
    return value if is_constant else getattr(value, "__name__", None)
