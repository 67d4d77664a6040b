"""Timing of a job's stages, and progress reporting.

The state is kept in a context variable, so functions need not pass it as an argument.

A long job spends its time in passes over the audio. Progress is therefore measured as the amount of
audio read, weighted by the cost of each pass.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.jit import compile_seconds

Progress = Callable[[float | str], None]
"""A callback that gets the completed fraction of the job, or the reason why the job is waiting."""
Audio = TypeVar("Audio", bound=Recording)
Costs: TypeAlias = Mapping[str, Sequence[float]]
"""Maps each stage of a job, in order, to a list of relative costs. The list has one cost for each
pass that the stage makes over the audio."""


def no_progress(done: float | str) -> None:
    """Ignore progress."""


@dataclass
class _Clock:
    progress: Progress
    seconds: dict[str, float] = field(default_factory=dict)
    costs: Costs = field(default_factory=dict)
    stage: str = ""  # the name of the furthest stage of `costs` that the job has reached
    passes: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def tell(self) -> None:
        """Report the completed fraction of the job, counting all earlier stages as done.

        If a stage makes more passes than expected, progress stays at the end of that stage.
        """
        if self.stage in self.costs:
            totals = [sum(passes) for passes in self.costs.values()]
            done, read = sum(totals[: list(self.costs).index(self.stage)]), self.passes[self.stage]
            done += sum(
                cost * min(max(read - k, 0), 1) for k, cost in enumerate(self.costs[self.stage])
            )
            self.progress(min(done / sum(totals), 1))


_clock: ContextVar[_Clock | None] = ContextVar("clock", default=None)


@contextmanager
def timing(progress: Progress = no_progress) -> Iterator[dict[str, float]]:
    """Time a job. Yields a dict of seconds per stage, which is updated as each stage ends."""
    token = _clock.set(clock := _Clock(progress))
    try:
        yield clock.seconds
    finally:
        _clock.reset(token)


def expect(costs: Costs) -> None:
    """Declare the running job's stages and their costs, in order."""
    if clock := _clock.get():
        clock.costs, clock.stage = costs, next(iter(costs))


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Time a `with` block or a decorated function, and add the time to the stage `name`.

    Time spent compiling or loading Numba code is recorded under "compile" instead, because only the
    first job in a process incurs it.
    """
    clock, start, compiled_before = _clock.get(), time.perf_counter(), compile_seconds()
    if clock and name in (order := list(clock.costs)):
        clock.stage = max(clock.stage, name, key=order.index)
        clock.tell()
    yield
    if clock:
        elapsed = time.perf_counter() - start
        compiling = min(compile_seconds() - compiled_before, elapsed)
        clock.seconds[name] = clock.seconds.get(name, 0) + elapsed - compiling
        if compiling:
            clock.seconds["compile"] = clock.seconds.get("compile", 0) + compiling


def advance(share: float) -> None:
    """Advance the progress by this fraction of one pass of the current stage."""
    if clock := _clock.get():
        clock.passes[clock.stage] += share
        clock.tell()


def watched(recording: Audio) -> Audio:
    """Wrap a recording so that reading its blocks advances the progress."""
    if not (clock := _clock.get()):
        return recording

    def blocks() -> Iterator[Array]:
        for block in recording.blocks():
            yield block
            clock.passes[clock.stage] += len(block) / recording.length
            clock.tell()

    return replace(recording, blocks=blocks)
