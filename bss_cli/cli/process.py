"""Set-up of the process: wildcard arguments, the standard streams and the memory allocator."""

import errno
import glob
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, TextIO

_TAKE_PATTERNS = ("--glob", "--set", "--refs", "--turns", "--mix")


def expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """Expand wildcards, since Windows shells do not. Patterns for options like `--glob` stay."""
    expanded: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_pattern = before in _TAKE_PATTERNS[:2] or argument.startswith("-")
        is_pattern |= before in _TAKE_PATTERNS and "{" in argument
        matches = (
            [] if is_pattern or os.path.lexists(argument) else glob.glob(argument, recursive=True)
        )
        expanded += sorted(matches) or [argument]
    return expanded


class _Forgiving(io.FileIO):
    """A file that discards writes to a closed pipe, so that bss keeps running after `| head`."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EBADF, errno.EINVAL):
                raise
            return len(data)


def _forgiving(stream: TextIO | None) -> TextIO:
    if stream is None:  # the stream was closed before the process started
        return open(os.devnull, "w", encoding="utf-8", errors="ignore")
    if isinstance(stream, io.TextIOWrapper):
        if not stream.isatty():
            raw = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(raw, stream.encoding, line_buffering=True)
        stream.reconfigure(errors="backslashreplace")  # a file's name can hold any bytes
    return stream


def guard_streams() -> None:
    """Keep stdout and stderr from raising on unencodable text or on a closed pipe."""
    sys.stdout, sys.stderr = _forgiving(sys.stdout), _forgiving(sys.stderr)


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse, which avoids page faults for each large array."""
    if sys.platform != "linux":
        return
    import ctypes

    set_option = getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)
    for option, variable, size in (
        (-1, "MALLOC_TRIM_THRESHOLD_", 128 << 20),
        (-3, "MALLOC_MMAP_THRESHOLD_", 32 << 20),
        # Use a single malloc arena, so that threads can reuse each other's freed memory.
        (-8, "MALLOC_ARENA_MAX", 1),
    ):
        if variable not in os.environ:
            os.environ[variable] = str(size)  # worker processes inherit the setting
            set_option(option, size)
