"""The time spent in each stage, and progress for whoever watches.

Like a log, the clock belongs to the running job, so no function has to pass it on.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording

Progress = Callable[[str, float | None], None]
"""Receives the name of the running stage, and the share of it that is done if that is known."""


def no_progress(stage: str, done: float | None) -> None:
    """Ignore progress."""


_progress: ContextVar[Progress] = ContextVar("progress", default=no_progress)
_seconds: ContextVar[dict[str, float] | None] = ContextVar("seconds", default=None)


@contextmanager
def timing(progress: Progress = no_progress) -> Iterator[dict[str, float]]:
    """Give the seconds by stage, which add up as stages end inside the block."""
    seconds: dict[str, float] = {}
    progress_token, seconds_token = _progress.set(progress), _seconds.set(seconds)
    try:
        yield seconds
    finally:
        _progress.reset(progress_token)
        _seconds.reset(seconds_token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Count a block, or each call of a decorated function, as part of a stage."""
    _progress.get()(name, None)
    start = time.perf_counter()
    yield
    if (seconds := _seconds.get()) is not None:
        seconds[name] = seconds.get(name, 0) + time.perf_counter() - start


def with_progress(recording: Recording, name: str) -> Recording:
    """The recording, reporting how much of it has been read as the progress of a stage."""

    def blocks() -> Iterator[Array]:
        done = 0
        for block in recording.blocks():
            yield block
            done += len(block)
            _progress.get()(name, done / recording.length)

    return replace(recording, blocks=blocks)
