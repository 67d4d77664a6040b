"""The time spent in each stage, and progress for whoever watches.

Like a log, the clock belongs to the running job, so no function has to pass it on.

A long job's time goes into passes over its audio. So its progress is how much has been read,
weighted by what each pass costs.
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
"""Receives the share of the whole job that is done, or the reason why the job is waiting."""
Audio = TypeVar("Audio", bound=Recording)
Costs: TypeAlias = Mapping[str, Sequence[float]]
"""A job's stages in their order, and what each of a stage's passes costs against the others."""


def no_progress(done: float | str) -> None:
    """Ignore progress."""


@dataclass
class _Clock:
    progress: Progress
    seconds: dict[str, float] = field(default_factory=dict)
    costs: Costs = field(default_factory=dict)
    stage: str = ""  # the latest one that has a cost
    passes: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    def tell(self) -> None:
        """Earlier stages count as done. One with more passes than expected waits at its end."""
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
    """Give the seconds by stage, which add up as stages end inside the block."""
    token = _clock.set(clock := _Clock(progress))
    try:
        yield clock.seconds
    finally:
        _clock.reset(token)


def expect(costs: Costs) -> None:
    """Say which stages the running job has, in their order."""
    if clock := _clock.get():
        clock.costs, clock.stage = costs, next(iter(costs))


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Count a block, or each call of a decorated function, as part of a stage.

    Loading kernels is counted apart, as "compile", because only a process's first job needs it.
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
    """Count a share of one of the present stage's passes as done."""
    if clock := _clock.get():
        clock.passes[clock.stage] += share
        clock.tell()


def watched(recording: Audio) -> Audio:
    """The recording, with each reading of it counted as progress."""
    if not (clock := _clock.get()):
        return recording

    def blocks() -> Iterator[Array]:
        for block in recording.blocks():
            yield block
            clock.passes[clock.stage] += len(block) / recording.length
            clock.tell()

    return replace(recording, blocks=blocks)
