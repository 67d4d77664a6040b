"""Filters from one frame length, or from several that are judged without references."""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array, fir
from bss_cli.dsp.stft import Framing
from bss_cli.metrics.overlap import Overlap, measure_overlap, output_magnitudes, point_weights
from bss_cli.pipeline.stages import Task, continue_at, separate_at
from bss_cli.refinement.blend import blend
from bss_cli.refinement.polish import polish


@dataclass(frozen=True)
class Candidate:
    """One set of filters that took part in the search."""

    frame: int
    origin: str  # "ica", "refined" from another length, "realigned", "earlier pass" or "polished"
    overlap: float
    share: float  # of the final filters


@dataclass(frozen=True)
class Found:
    """The search's result."""

    filters: Array  # (N, M, tap)
    candidates: list[Candidate]
    unconverged: float  # the share of bins in which ICA was still moving


@dataclass(frozen=True)
class _Trial:
    frame: int
    origin: str
    filters: Array
    overlap: Overlap


def search(task: Task, framings: list[Framing]) -> Found:
    """Learn filters with the given framings, starting from the first."""
    filters, unconverged = separate_at(task, framings[0])
    if len(framings) == 1:
        return Found(_polish(task, filters, framings), [], unconverged)

    weights = point_weights(task.audio[:, task.reference], task.rate)
    start = _judge(task, weights, framings[0].frame, "ica", filters)
    trials = _try_lengths(task, weights, framings, start)
    filters, shares = _finish_pass(task, weights, framings, trials)
    for _ in range(task.recipe.stft.passes - 1 if task.recipe.refine else 0):
        # Cleaner outputs have clearer activity, which sets wrong bins right.
        realigned = continue_at(task, framings[0], filters, realign=True)
        start = _judge(task, weights, framings[0].frame, "realigned", realigned)
        earlier = _judge(task, weights, _longest(framings).frame, "earlier pass", filters)
        trials = [*_try_lengths(task, weights, framings, start), earlier]
        filters, shares = _finish_pass(task, weights, framings, trials)
    candidates = [
        Candidate(trial.frame, trial.origin, trial.overlap.value, float(share))
        for trial, share in zip(trials, shares, strict=True)
    ]
    return Found(filters, sorted(candidates, key=lambda candidate: candidate.frame), unconverged)


def _try_lengths(
    task: Task, weights: Array, framings: list[Framing], start: _Trial
) -> list[_Trial]:
    """Refining the nearest length's result is as good as ICA, quicker, and already aligned."""
    trials = [start]
    for framing in framings[1:]:
        if task.recipe.refine:
            nearest = trials[np.argmin([abs(np.log(t.frame / framing.frame)) for t in trials])]
            origin, filters = "refined", continue_at(task, framing, nearest.filters)
        else:
            origin, filters = "ica", separate_at(task, framing)[0]
        trials.append(_judge(task, weights, framing.frame, origin, filters))
    return trials


def _finish_pass(
    task: Task, weights: Array, framings: list[Framing], trials: list[_Trial]
) -> tuple[Array, Array]:
    """Combine the trials. The polish may overfit, so its result joins them as one more."""
    if task.recipe.polish:
        polished = _polish(task, _combine(task, weights, trials)[0], framings)
        trials.append(_judge(task, weights, _longest(framings).frame, "polished", polished))
    return _combine(task, weights, trials)


def _longest(framings: list[Framing]) -> Framing:
    return max(framings, key=lambda framing: framing.frame)


def _judge(task: Task, weights: Array, frame: int, origin: str, filters: Array) -> _Trial:
    with task.clock.stage("judge"):
        magnitudes = output_magnitudes(fir.apply(filters, task.audio), task.rate)
        return _Trial(frame, origin, filters, measure_overlap(magnitudes, weights))


def _combine(task: Task, weights: Array, trials: list[_Trial]) -> tuple[Array, Array]:
    """The trials as one set of filters, and each trial's share of it."""
    if task.recipe.stft.combine == "best":
        best = np.argmin([trial.overlap.value for trial in trials])
        return trials[best].filters, np.eye(len(trials))[best]
    with task.clock.stage("blend"):
        return blend([t.filters for t in trials], [t.overlap for t in trials], weights)


def _polish(task: Task, filters: Array, framings: list[Framing]) -> Array:
    if task.recipe.polish is None:
        return filters
    with task.clock.stage("polish"):
        return polish(filters, task.audio, task.rate, _longest(framings).size, task.recipe.polish)
