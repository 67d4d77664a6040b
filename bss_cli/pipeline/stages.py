"""The stages of frequency-domain separation at one frame length."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from bss_cli import ica, permutation
from bss_cli.dsp import Array, fir
from bss_cli.dsp.assignment import reorder
from bss_cli.dsp.mixture import Mixture, analyse
from bss_cli.dsp.stft import Framing
from bss_cli.permutation.bins import SeparatedBins
from bss_cli.recipe.model import Recipe
from bss_cli.refinement.refine import refine
from bss_cli.scaling.minimal_distortion import image_filters

Progress = Callable[[str, float | None], None]
"""Told the name of the running stage, and how much of it is done where that is known."""

_MOVING = 0.01
"""A bin whose last update was larger has not converged."""


def no_progress(stage: str, done: float | None) -> None:
    """Tell nobody."""


@dataclass
class Clock:
    """Adds up the time spent in each stage, and announces stages as they start."""

    progress: Progress = no_progress
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Run a block as part of a stage."""
        self.progress(name, None)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start


@dataclass(frozen=True)
class Task:
    """Clean audio to learn from, and all else that the stages need."""

    audio: Array  # (sample, M), each channel with unit variance
    rate: int
    sources: int
    reference: int
    recipe: Recipe
    positions: Array | None = None  # (M, 3)
    images: Array | None = None  # (N, sample, M)
    clock: Clock = field(default_factory=Clock)


def separate_at(task: Task, framing: Framing) -> tuple[Array, float]:
    """Filters (N, M, tap) from scratch, and the share of bins in which ICA did not converge."""
    mixture = _analyse(task, framing)
    with task.clock.stage("ica"):
        estimate = ica.METHODS[task.recipe.ica.method].run(mixture, task.recipe.ica)
    unmixing = _align(task, mixture, estimate.unmixing)
    unmixing = _refine(task, mixture, unmixing)
    return _design(task, mixture, unmixing), float(np.mean(estimate.change > _MOVING))


def continue_at(task: Task, framing: Framing, filters: Array, realign: bool = False) -> Array:
    """Filters (N, M, tap) at another frame length, refined from earlier ones instead of by ICA."""
    mixture = _analyse(task, framing)
    unmixing = _refine(task, mixture, mixture.unmixing(fir.response(filters, framing.size)))
    if realign:
        unmixing = _refine(task, mixture, _align(task, mixture, unmixing))
    return _design(task, mixture, unmixing)


def _analyse(task: Task, framing: Framing) -> Mixture:
    with task.clock.stage("stft"):
        return analyse(task.audio, task.rate, framing, task.sources)


def _align(task: Task, mixture: Mixture, unmixing: Array) -> Array:
    settings = task.recipe.permutation
    with task.clock.stage("permutation"):
        mixing = mixture.mixing(unmixing)
        bins = SeparatedBins(mixture, unmixing, mixing, task.reference, task.positions, task.images)
        return reorder(unmixing, permutation.METHODS[settings.method].run(bins, settings))


def _refine(task: Task, mixture: Mixture, unmixing: Array) -> Array:
    if task.recipe.refine is None:
        return unmixing
    with task.clock.stage("refine"):
        return refine(mixture, unmixing, task.recipe.refine)


def _design(task: Task, mixture: Mixture, unmixing: Array) -> Array:
    with task.clock.stage("filters"):
        return image_filters(mixture, unmixing, task.reference, task.recipe.stft.taper)
