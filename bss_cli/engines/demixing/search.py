"""Learns filters at one frame length, or at several that are compared by a blind measure."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.dsp.threads import map_if_small
from bss_cli.core.progress import stage
from bss_cli.engines.demixing.blend import blend
from bss_cli.engines.demixing.stages import Stages, align_at, continue_at, realign_at
from bss_cli.engines.learning import Candidate
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods.overlap import Overlap, measure_overlap, output_magnitudes, point_weights
from bss_cli.recipe.model import Stft

_SETTLED_SHARE = 0.003
"""The search stops when a repeated permutation alignment changes less than this fraction of the
spectrum."""
_CLEARLY_LESS = 0.97
"""One candidate is clearly better than another if its outputs' time-frequency overlap is at most
this fraction of the other's. At this ratio it gets twice the weight when filters are blended."""
_RELIABLE_FRAME_SECONDS = 0.45
"""With frames longer than this, the first ICA run sometimes leaves the sources swapped in a
frequency band, and no later pass corrects the swap."""
_MANY_SOURCES = 4
"""With this many sources or more, repeating the permutation alignment succeeds only after the
`polish` stage has reduced the leakage between outputs."""


@dataclass(frozen=True)
class Found:
    """The search's result."""

    filters: Array  # (N, M, tap)
    candidates: list[Candidate]


@dataclass(frozen=True)
class _Draft:
    framing: Framing
    origin: str
    filters: Array


@dataclass(frozen=True)
class _Trial(_Draft):
    overlap: Overlap


def search(
    stages: Stages, framings: list[Framing], start: Array, excerpt: Excerpt, settings: Stft
) -> Found:
    """Learn filters at several frame lengths, and combine those that separate best.

    `start` holds the filters that ICA found with `framings[0]`.
    """
    longest, filters = max(framings, key=lambda framing: framing.frame), start
    if len(framings) == 1:
        filters = stages.polish(filters, longest.size, 1, False) if stages.polish else filters
        return Found(filters, [])

    weights, size = weights_at(excerpt, stages.microphones), excerpt.audio.nbytes
    passes, are_many = settings.passes if stages.refine else 1, len(start) >= _MANY_SOURCES

    def measure(draft: _Draft) -> _Trial:
        magnitudes = output_magnitudes(fir.apply(draft.filters, excerpt.audio), excerpt.rate)
        return _Trial(**vars(draft), overlap=measure_overlap(magnitudes, weights))

    @stage("judge")
    def judge(*drafts: _Draft) -> list[_Trial]:
        return map_if_small(measure, drafts, size)

    def polished(steps: int) -> tuple[Array, Array]:
        """Polish the blended filters, add them as a candidate, and combine all again.

        Polishing may overfit, so its result competes with the other candidates.
        """
        if stages.polish:
            better = stages.polish(filters, longest.size, steps, are_many and passes > 1)
            trials.extend(judge(_Draft(longest, "polished", better)))
        return _combine(trials, weights, settings.combine)

    trials = judge(*_with_longer_frames(stages, framings, _Draft(framings[0], "ica", start)))
    if _needs_more_starts(trials, excerpt.rate):
        # Run ICA afresh at each shorter frame length, to avoid inheriting the errors of `start`.
        others = [one for one in framings if all(one != trial.framing for trial in trials)]
        trials += judge(*map_if_small(partial(_from_scratch, stages), others, size))
    starts = (trial for trial in trials if trial.origin == "ica")
    best, candidates = min(starts, key=lambda trial: trial.overlap.value).framing, []
    for number in range(1, passes + 1):
        filters, shares = _combine(trials, weights, settings.combine)
        if are_many:
            filters, shares = polished(number)
        # Cleaner outputs show clearer activity, so aligning them again fixes permuted bins.
        least = 0 if are_many else _SETTLED_SHARE
        realigned = realign_at(stages, best, filters, least) if number < passes else None
        if realigned is None and not are_many:
            # Polishing runs only once here, so give it the iterations of all passes.
            filters, shares = polished(passes)
        candidates += [
            Candidate(number, trial.framing.frame, trial.origin, trial.overlap.value, float(share))
            for trial, share in zip(trials, shares, strict=True)
        ]
        if realigned is None:
            break
        # If the filters are already polished, do not refine them at longer frame lengths. That
        # would improve only the bands whose permutation has just changed.
        lengths = [] if are_many and stages.polish else framings
        drafts = _with_longer_frames(stages, lengths, _Draft(best, "realigned", realigned))
        trials = judge(*drafts, _Draft(longest, "earlier pass", filters))
    return Found(filters, sorted(candidates, key=lambda c: (c.search_pass, c.frame)))


def _from_scratch(stages: Stages, framing: Framing) -> _Draft:
    aligned = align_at(stages, framing)
    return _Draft(framing, "ica", stages.design(aligned.mixture, aligned.demixing))


def _needs_more_starts(trials: list[_Trial], rate: int) -> bool:
    """Return whether ICA should also be run with shorter frames than those tried so far.

    `trials[0]` is the first ICA result, and the other trials refine it with longer frames. If
    longer frames gain little, as in dry rooms or with moving sources, shorter frames may win.
    Shorter frames also cross-check a first run whose frames were almost too long for permutation
    alignment.
    """
    first, *longer = (trial.overlap.value for trial in trials)
    is_unsure = trials[0].framing.frame > _RELIABLE_FRAME_SECONDS * rate
    return is_unsure or not longer or longer[0] > _CLEARLY_LESS * first


def brief_search(
    stages: Stages, framings: list[Framing], start: Array, excerpt: Excerpt, settings: Stft
) -> Found:
    """Run one pass over only two frame lengths: the first, and the next longer one."""
    longer = [one for one in framings if one.frame > framings[0].frame and stages.refine]
    some = [framings[0], *sorted(longer, key=lambda framing: framing.frame)[:1]]
    once = settings.model_copy(update={"passes": 1})
    return search(stages, some, start, excerpt, once)


def weights_at(excerpt: Excerpt, microphones: list[int]) -> Array:
    """Return the weight of each time-frequency point in the measure of the outputs' overlap.

    The weights (bin, frame) are the normalised STFT magnitudes, averaged over the `microphones`.
    """
    each = [point_weights(excerpt.audio[:, m], excerpt.rate) for m in set(microphones)]
    return np.asarray(np.mean(each, axis=0))


def _with_longer_frames(stages: Stages, framings: list[Framing], draft: _Draft) -> list[_Draft]:
    """Refine the filters in `draft` at each longer frame length in turn. Return all versions.

    Each length starts from the previous result, because a recording has too few long frames to
    solve the permutations from scratch.
    """
    drafts = [draft]
    for framing in sorted(framings, key=lambda framing: framing.frame):
        if stages.refine and framing.frame > drafts[-1].framing.frame:
            filters = continue_at(stages, framing, drafts[-1].filters)
            drafts.append(_Draft(framing, "refined", filters))
    return drafts


def _combine(trials: list[_Trial], weights: Array, how: str) -> tuple[Array, Array]:
    """Pick the best candidate filters, or blend all of them, as `how` says.

    Return the resulting filters, and the weight that each candidate received.
    """
    if how == "best":
        best = np.argmin([trial.overlap.value for trial in trials])
        return trials[best].filters, np.eye(len(trials))[best]
    with stage("blend"):
        return blend([t.filters for t in trials], [t.overlap for t in trials], weights)
