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

    search_pass: int
    frame: int
    origin: str  # "ica", "refined" from another length, "realigned", "earlier pass" or "polished"
    overlap: float
    share: float  # of its pass's result


@dataclass(frozen=True)
class Found:
    """The search's result."""

    filters: Array  # (N, M, tap)
    candidates: list[Candidate]
    unconverged: float  # the share of bins in which ICA was still moving


@dataclass(frozen=True)
class _Trial:
    framing: Framing
    origin: str
    filters: Array
    overlap: Overlap


def search(task: Task, framings: list[Framing]) -> Found:
    """Learn filters with the given framings, starting from the first."""
    filters, unconverged = separate_at(task, framings[0])
    if len(framings) == 1:
        return Found(_polish(task, filters, framings), [], unconverged)

    weights = point_weights(task.audio[:, task.reference], task.rate)
    trials = [_judge(task, weights, framings[0], "ica", filters)]
    for framing in framings[1:]:
        # A shorter frame gets a start of its own: it copes with sources that move, and the first
        # length's errors would mislead it.
        if framing.frame < framings[0].frame or task.recipe.refine is None:
            trials.append(_judge(task, weights, framing, "ica", separate_at(task, framing)[0]))
    start = min(trials, key=lambda trial: trial.overlap.value).framing

    candidates = []
    for number in range(1, 1 + (task.recipe.stft.passes if task.recipe.refine else 1)):
        earlier = []
        if number > 1:  # cleaner outputs have clearer activity, which sets wrong bins right
            earlier = [_judge(task, weights, _longest(framings), "earlier pass", filters)]
            realigned = continue_at(task, start, filters, realign=True)
            trials = [_judge(task, weights, start, "realigned", realigned)]
        trials = _with_longer_frames(task, weights, framings, trials) + earlier
        if task.recipe.polish:  # it may overfit, so its result only joins the trials
            polished = _polish(task, _combine(task, weights, trials)[0], framings)
            trials.append(_judge(task, weights, _longest(framings), "polished", polished))
        filters, shares = _combine(task, weights, trials)
        candidates += [
            Candidate(number, trial.framing.frame, trial.origin, trial.overlap.value, float(share))
            for trial, share in zip(trials, shares, strict=True)
        ]
    return Found(filters, sorted(candidates, key=lambda c: (c.search_pass, c.frame)), unconverged)


def _with_longer_frames(
    task: Task, weights: Array, framings: list[Framing], trials: list[_Trial]
) -> list[_Trial]:
    """Long frames are too few to align by, so each is refined from the next shorter one."""
    trials = sorted(trials, key=lambda trial: trial.framing.frame)
    for framing in sorted(framings, key=lambda framing: framing.frame):
        if framing.frame > trials[-1].framing.frame:
            filters = continue_at(task, framing, trials[-1].filters)
            trials.append(_judge(task, weights, framing, "refined", filters))
    return trials


def _longest(framings: list[Framing]) -> Framing:
    return max(framings, key=lambda framing: framing.frame)


def _judge(task: Task, weights: Array, framing: Framing, origin: str, filters: Array) -> _Trial:
    with task.clock.stage("judge"):
        magnitudes = output_magnitudes(fir.apply(filters, task.audio), task.rate)
        return _Trial(framing, origin, filters, measure_overlap(magnitudes, weights))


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
