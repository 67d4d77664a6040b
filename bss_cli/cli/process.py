"""The process itself: its arguments and streams as shells hand them over, and its memory."""

import errno
import glob
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, TextIO

_TAKE_PATTERNS = ("--glob", "--set", "--refs", "--turns", "--mix")


def expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """What Windows shells leave to the program; the options that take patterns keep theirs."""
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
    """Drops what no one reads any more, as after `| head`, so that the work goes on."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EBADF, errno.EINVAL):
                raise
            return len(data)


def _forgiving(stream: TextIO | None) -> TextIO:
    if stream is None:  # it was closed before we started
        return open(os.devnull, "w", encoding="utf-8", errors="ignore")
    if isinstance(stream, io.TextIOWrapper):
        if not stream.isatty():
            raw = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(raw, stream.encoding, line_buffering=True)
        stream.reconfigure(errors="backslashreplace")  # a file's name can hold any bytes
    return stream


def guard_streams() -> None:
    """Make stdout and stderr take any text, whether or not anyone is reading."""
    sys.stdout, sys.stderr = _forgiving(sys.stdout), _forgiving(sys.stderr)


def keep_freed_memory() -> None:
    """Stop glibc from returning every large array to the system, only to fault it in again."""
    if sys.platform != "linux":
        return
    import ctypes

    set_option = getattr(ctypes.CDLL(None), "mallopt", lambda *_: None)
    for option, variable, size in (
        (-1, "MALLOC_TRIM_THRESHOLD_", 128 << 20),
        (-3, "MALLOC_MMAP_THRESHOLD_", 32 << 20),
        (-8, "MALLOC_ARENA_MAX", 1),  # or every thread would keep freed memory of its own
    ):
        if variable not in os.environ:
            os.environ[variable] = str(size)  # for the workers
            set_option(option, size)
