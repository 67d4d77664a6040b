"""Scratch files for audio that is costly to compute, and is read more than once.

The scratch space belongs to the running job. It only saves time: without it, or on
a full disk, the same blocks are computed again. Its files have no names, so a crash leaves none.
"""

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
    spools: list["_Spool"] = field(default_factory=list)


_scratch: ContextVar[_Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def spooling(folder: Path) -> Iterator[None]:
    """Let `spooled` use this folder's disk inside the block."""
    token = _scratch.set(_Scratch(folder))
    try:
        yield
    finally:
        free_scratch()
        _scratch.reset(token)


def spooled(recording: Audio) -> Audio:
    """The same recording, of which each block is computed once if the job has scratch space."""
    size, scratch = 4 * recording.length * recording.channels, _scratch.get()
    promised = sum(spool.size for spool in scratch.spools) if scratch else 0
    if not scratch or _free_bytes(scratch.folder) - promised < _HEADROOM * size:
        return recording
    folder = str(scratch.folder)
    file = SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix=".bss-", dir=folder)  # noqa: SIM115
    scratch.spools.append(spool := _Spool(recording, size, file, recording.blocks()))
    return replace(recording, blocks=spool.blocks)


def free_scratch(*kept: Recording) -> None:
    """Delete the job's scratch files but those of these recordings, once a step is over."""
    if scratch := _scratch.get():
        for spool in scratch.spools:
            if all(one.blocks != spool.blocks for one in kept):
                spool.close()
        scratch.spools = [spool for spool in scratch.spools if not spool.file.closed]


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
    """The spool is of no more use."""


@dataclass(eq=False)
class _Spool:
    """The blocks that any reader has asked for so far, and the source of the next ones."""

    recording: Recording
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
                yield from islice(self.recording.blocks(), number, None)
                return
            if block is None:
                return
            yield block

    def _block(self, number: int) -> Array | None:
        """One of the known blocks, or the next one; None after the last."""
        if self.is_open and number == len(self.places):
            self.is_open = False  # a source that raises has ended, but not the audio
            block = next(self.source, None)
            self.is_open = True
            if block is not None:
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
        with suppress(OSError):
            self.file.close()
