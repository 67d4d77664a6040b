"""Scratch files for audio that is costly to compute, and is read more than once.

A scratch file is only a cache: outside a `spooling` block, or on a full disk, the audio is computed
again. The file is closed when nothing refers to it any more, or when the `spooling` block ends. The
files are anonymous, so a crash leaves none behind.
"""

import errno
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Literal, TypeVar
from weakref import WeakSet, finalize

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.progress import Audio

Piece = TypeVar("Piece")

_IN_MEMORY_BYTES, _KEPT_BYTES = 16 << 20, 128 << 20
_HEADROOM = 5
"""A scratch file is created only if the free disk space is this many times the file's size. This
leaves room for the output files."""


@dataclass
class _Scratch:
    folder: Path
    spools: WeakSet["_Spool"] = field(default_factory=WeakSet)


_scratch: ContextVar[_Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def spooling(folder: Path) -> Iterator[None]:
    """Enable scratch files inside the `with` block, and store them in `folder`.

    If such blocks are nested, the outermost block's folder is used.
    """
    if _scratch.get():
        yield
        return
    token = _scratch.set(scratch := _Scratch(folder))
    try:
        yield
    finally:
        for spool in scratch.spools:
            spool.close()
        _scratch.reset(token)


def spooled(recording: Audio) -> Audio:
    """Cache a recording's blocks in a scratch file, if the job has enough disk space for one."""
    size, scratch = 4 * recording.length * recording.channels, _scratch.get()
    promised = sum(spool.size for spool in scratch.spools) if scratch else 0
    if not scratch or _free_bytes(scratch.folder) - promised < _HEADROOM * size:
        return recording
    folder = str(scratch.folder)
    file = SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix=".bss-", dir=folder)  # noqa: SIM115
    scratch.spools.add(spool := _Spool(recording, size, file, recording.blocks()))
    finalize(spool, _close, file)
    return replace(recording, blocks=spool.blocks)


def kept_if_small(
    pieces: Callable[[], Iterator[Piece]], size: float
) -> Callable[[], Iterator[Piece]]:
    """Cache the output of `pieces` in memory on first use, unless `size` (bytes) is too large."""
    kept = cache(lambda: list(pieces()))
    return pieces if size > _KEPT_BYTES else lambda: iter(kept())


def _free_bytes(folder: Path) -> int:
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return 0


class _Closed(Exception):
    """The scratch file cannot be used any more."""


@dataclass(eq=False)
class _Spool:
    """A scratch file with the blocks computed so far, and the iterator that computes the rest."""

    recording: Recording | None  # the audio to cache; set to None when done, to free its resources
    size: int  # the size of the file in bytes, once it is complete
    file: SpooledTemporaryFile[bytes]
    source: Iterator[Array]
    places: list[tuple[int, tuple[int, ...], Literal["C", "F"]]] = field(default_factory=list)
    """For each cached block: its byte offset in the file, its shape, and its memory layout."""
    is_open: bool = True

    def blocks(self) -> Iterator[Array]:
        """Yield the blocks from the scratch file, or recompute them if it has become unusable."""
        for number in count():
            try:
                block = self._block(number)
            except _Closed:
                if self.recording is None:
                    raise OSError(errno.EIO, "a scratch file cannot be read") from None
                yield from islice(self.recording.blocks(), number, None)
                return
            if block is None:
                return
            yield block

    def _block(self, number: int) -> Array | None:
        """Read a cached block, or compute and cache the next one. Returns None at the end."""
        if self.is_open and number == len(self.places):
            self.is_open = False  # stays False if `next` raises, so readers bypass the cache
            block = next(self.source, None)
            self.is_open = True
            if block is None:
                self.recording = None
            else:
                self._add(block)
            return block
        if self.is_open:
            offset, shape, order = self.places[number]
            samples = np.empty(shape[0] * shape[1], np.float32)
            with suppress(OSError):
                self.file.seek(offset)
                if self.file.readinto(samples.data) == samples.nbytes:
                    return samples.reshape(shape, order=order)
        raise _Closed

    def _add(self, block: Array) -> None:
        order: Literal["C", "F"] = "F" if block.strides[0] < block.strides[1] else "C"
        try:
            self.places.append((self.file.seek(0, 2), block.shape, order))
            self.file.write(np.ravel(np.asarray(block, np.float32), order).data)
        except OSError:
            self.close()

    def close(self) -> None:
        """Close the scratch file, which frees its disk space."""
        self.is_open, self.source = False, iter(())
        _close(self.file)


def _close(file: SpooledTemporaryFile[bytes]) -> None:
    with suppress(OSError):
        file.close()
