"""Where compiled kernels are kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bss_cli.core.caches import user_cache

_DIGEST_BYTES = 32


def read(name: str) -> bytes | None:
    """The code that was stored under this name, if it is whole: damaged code would crash."""
    for folder in _folders(may_create=False):
        with suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if stored[:_DIGEST_BYTES] == hashlib.sha256(code := stored[_DIGEST_BYTES:]).digest():
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Store code in the first folder that takes it. If none does, every process compiles anew."""
    for folder in _folders(may_create=True):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.kernel").write_bytes(hashlib.sha256(code).digest() + code)
            return


def _folders(may_create: bool) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "bss")
    else:
        yield Path(__file__).with_name("__pycache__")
        with suppress(RuntimeError):  # the user has no home
            yield user_cache()
    if hasattr(os, "getuid"):
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"bss-kernels-{os.getuid()}")
            if may_create:
                folder.mkdir(0o700, exist_ok=True)
            # Anyone may have made a folder of this name, and what is in it will be run.
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                yield folder
