"""Scratch files for audio that is costly to compute, and is read more than once.

A scratch file lasts for as long as any object can still read it, and never longer than the job. It
only saves time: without a job, or on a full disk, the same blocks are computed again. The files
have no names, so a crash leaves none behind.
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
"""A spool needs this many times its size free, so that it never takes the result's space."""


@dataclass
class _Scratch:
    folder: Path
    spools: WeakSet["_Spool"] = field(default_factory=WeakSet)


_scratch: ContextVar[_Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def spooling(folder: Path) -> Iterator[None]:
    """Let `spooled` use this folder's disk inside the block. An enclosing block has precedence."""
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
    """The same recording, of which each block is computed once if the job has scratch space."""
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
    """The same pieces, kept in memory after their first use if their `size` in bytes allows."""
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
    """The blocks that any reader has asked for so far, and the source of the next ones."""

    recording: Recording | None  # let go once the file is whole, which frees its own scratch files
    size: int  # in bytes, when it is whole
    file: SpooledTemporaryFile[bytes]
    source: Iterator[Array]
    places: list[tuple[int, tuple[int, ...], Literal["C", "F"]]] = field(default_factory=list)
    """Each block's offset, shape and order in memory."""
    is_open: bool = True

    def blocks(self) -> Iterator[Array]:
        """The recording's blocks: from the file while that lasts, and then computed again."""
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
        """One of the known blocks, or the next one; None after the last."""
        if self.is_open and number == len(self.places):
            self.is_open = False  # if the source raises, later readers must compute the block again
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
        """Free the disk."""
        self.is_open, self.source = False, iter(())
        _close(self.file)


def _close(file: SpooledTemporaryFile[bytes]) -> None:
    with suppress(OSError):
        file.close()
