"""Threads for independent pieces of array work.

How work is split depends only on the data, so the output is identical for any number of threads.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np

from bss_cli.core.dsp import Array

Piece = TypeVar("Piece")
Result = TypeVar("Result")

CHUNK_BYTES = 3 << 20
"""The size of one thread's piece of work. Two pieces fit the last-level cache, and each is large
enough to amortise NumPy's overhead per call."""
_LITTLE_AUDIO_BYTES = 8 << 20
"""Audio smaller than this many bytes counts as small in `map_if_small`: a single operation on it is
too quick to be worth splitting among threads."""
_MOST_AT_ONCE = 6
"""The most pieces of a stream that are processed at once. More would only use memory, since the
single reading thread is the bottleneck."""

# The number of threads that the current thread may use. Workers in the pool see the default of 1,
# so a parallel map called from a worker runs serially.
_allowed: ContextVar[int] = ContextVar("threads", default=1)


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `map_threads` use this many threads inside the block."""
    token = _allowed.set(count)
    try:
        yield
    finally:
        _allowed.reset(token)


def allowed_threads() -> int:
    """How many threads `map_threads` may use here."""
    return _allowed.get()


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    # One pool per process id, because threads do not survive a fork.
    return ThreadPoolExecutor(count, thread_name_prefix=f"bss-{process}")


def map_threads(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """Apply a function to every piece; the results keep their order."""
    waiting = deque(enumerate(pieces))
    results: dict[int, Result] = {}

    def work() -> None:
        while True:
            try:
                index, piece = waiting.popleft()
            except IndexError:
                return
            results[index] = function(piece)

    # The calling thread takes tasks too. If it only waited, the OS would often schedule the woken
    # workers on the caller's core instead of spreading them out.
    count = _allowed.get()
    helpers = [
        _pool(count - 1, os.getpid()).submit(work) for _ in range(min(count, len(waiting)) - 1)
    ]
    try:
        with using_threads(1 if helpers else count):
            work()
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)  # even after an error, as the caller may close a file that a thread is using
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(results))]


def map_stream(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], most: int = _MOST_AT_ONCE
) -> Iterator[Result]:
    """Apply a function to a stream of pieces, `most` of them at once; the results keep their order.

    While the threads work, the calling thread reads the next piece and consumes the results.
    """
    count = min(_allowed.get(), most)
    if count == 1:
        yield from map(function, pieces)
        return
    running: deque[Future[Result]] = deque()
    try:
        for piece in pieces:
            running.append(_pool(count, os.getpid()).submit(function, piece))
            del piece
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for abandoned in running:
            abandoned.cancel()


def read_ahead(blocks: Iterator[Piece]) -> Iterator[Piece]:
    """Yield `blocks` unchanged, while a background thread fetches the next block in advance."""
    if (count := _allowed.get()) == 1:
        yield from blocks
        return
    # The reader thread inherits the thread limit, so nested `read_ahead` calls each get a thread
    # and form a pipeline.
    with ThreadPoolExecutor(1, initializer=_allowed.set, initargs=(count,)) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


def map_if_small(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], audio_bytes: int
) -> list[Result]:
    """Apply `function`, which itself uses threads, to each item of `pieces`.

    If `audio_bytes` is small, the items run in parallel, since a single call is too quick to gain
    from threads. Otherwise they run one at a time, since each call needs memory in proportion to
    `audio_bytes`.
    """
    if audio_bytes < _LITTLE_AUDIO_BYTES:
        return map_threads(function, pieces)
    return list(map(function, pieces))


def map_bins(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply `function` in parallel to cache-sized slices of `arrays`, and concatenate the results.

    The arrays are sliced along their first axis, which is the frequency bin.
    """
    parts = chunks(len(arrays[0]), 4 * arrays[0][0].nbytes)
    return np.concatenate(map_threads(lambda part: function(*(x[part] for x in arrays)), parts))


def chunks(
    count: int, bytes_each: int, chunk_bytes: int = CHUNK_BYTES, multiple: int = 2
) -> list[slice]:
    """Split `count` items of `bytes_each` bytes into equal slices of at most about `chunk_bytes`.

    The number of slices is rounded up to a multiple of `multiple`, so that it divides evenly among
    that many threads.
    """
    pieces = min(count, multiple * -(-count * bytes_each // (multiple * chunk_bytes)))
    return [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]
