"""Filters from one frame length, or from several that are judged without references."""

from dataclasses import dataclass

import numpy as np

from bss_cli.analysis.learning import Candidate
from bss_cli.analysis.overlap import Overlap, measure_overlap, output_magnitudes, point_weights
from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.stft import Framing
from bss_cli.core.dsp.threads import map_if_small
from bss_cli.core.progress import stage
from bss_cli.demixing.blend import blend
from bss_cli.demixing.stages import Stages, continue_at, realign_at
from bss_cli.frontend.excerpt import Excerpt
from bss_cli.recipe.model import Stft

_SETTLED_SHARE = 0.003
"""If aligning anew moves less of the spectrum than this, a further pass would change nothing."""
_MANY_SOURCES = 4
"""With this many sources, a second alignment succeeds only on polished outputs."""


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


def own_starts(framings: list[Framing], can_refine: bool) -> list[Framing]:
    """The framings that are separated from scratch.

    A shorter frame than the first gets a start of its own: it copes with sources that move, and
    the first length's errors would mislead it.
    """
    return [one for one in framings if one.frame <= framings[0].frame or not can_refine]


def search(
    stages: Stages, framings: list[Framing], starts: list[Array], excerpt: Excerpt, settings: Stft
) -> Found:
    """Go on with all framings from the filters of their `own_starts`."""
    longest, filters = max(framings, key=lambda framing: framing.frame), starts[0]
    if len(framings) == 1:
        filters = stages.polish(filters, longest.size, 1) if stages.polish else filters
        return Found(filters, [])

    weights = weights_at(excerpt, stages.microphones)

    def measure(draft: _Draft) -> _Trial:
        magnitudes = output_magnitudes(fir.apply(draft.filters, excerpt.audio), excerpt.rate)
        return _Trial(**vars(draft), overlap=measure_overlap(magnitudes, weights))

    @stage("judge")
    def judge(*drafts: _Draft) -> list[_Trial]:
        return map_if_small(measure, drafts, excerpt.audio.nbytes)

    scratch = zip(own_starts(framings, bool(stages.refine)), starts, strict=True)
    drafts = [_Draft(framing, "ica", filters) for framing, filters in scratch]
    candidates, earlier = [], list[_Draft]()
    passes = settings.passes if stages.refine else 1

    def polished(passes: int) -> tuple[Array, Array]:
        """The blend after a polish. That may overfit, so its result is only one more trial."""
        if stages.polish:
            better = stages.polish(filters, longest.size, passes)
            trials.extend(judge(_Draft(longest, "polished", better)))
        return _combine(trials, weights, settings.combine)

    for number in range(1, passes + 1):
        trials = judge(*_with_longer_frames(stages, framings, drafts), *earlier)
        start = min(trials[: len(drafts)], key=lambda trial: trial.overlap.value).framing
        filters, shares = _combine(trials, weights, settings.combine)
        if is_polished := len(filters) >= _MANY_SOURCES:
            filters, shares = polished(1)
        # Cleaner outputs have clearer activity, so aligning them again mends permuted bins.
        least = 0 if is_polished else _SETTLED_SHARE
        realigned = realign_at(stages, start, filters, least) if number < passes else None
        if realigned is None and not is_polished:
            filters, shares = polished(passes)  # once, with the steps of all passes
        candidates += [
            Candidate(number, trial.framing.frame, trial.origin, trial.overlap.value, float(share))
            for trial, share in zip(trials, shares, strict=True)
        ]
        if realigned is None:
            break
        earlier = [_Draft(longest, "earlier pass", filters)]
        drafts = [_Draft(start, "realigned", realigned)]
    return Found(filters, sorted(candidates, key=lambda c: (c.search_pass, c.frame)))


def brief_search(
    stages: Stages, framings: list[Framing], start: Array, excerpt: Excerpt, settings: Stft
) -> Found:
    """One pass over two frame lengths only: the first, and the next longer one."""
    longer = [one for one in framings if one.frame > framings[0].frame and stages.refine]
    some = [framings[0], *sorted(longer, key=lambda framing: framing.frame)[:1]]
    once = settings.model_copy(update={"passes": 1})
    return search(stages, some, [start], excerpt, once)


def weights_at(excerpt: Excerpt, microphones: list[int]) -> Array:
    """The weights (bin, frame) of the overlap, for outputs that are heard at these microphones."""
    each = [point_weights(excerpt.audio[:, m], excerpt.rate) for m in set(microphones)]
    return np.asarray(np.mean(each, axis=0))


def _with_longer_frames(
    stages: Stages, framings: list[Framing], drafts: list[_Draft]
) -> list[_Draft]:
    """The drafts, and one for each longer framing, refined from the next shorter one.

    A recording has too few long frames to align them from scratch.
    """
    drafts = sorted(drafts, key=lambda draft: draft.framing.frame)
    for framing in sorted(framings, key=lambda framing: framing.frame):
        if framing.frame > drafts[-1].framing.frame:
            filters = continue_at(stages, framing, drafts[-1].filters)
            drafts.append(_Draft(framing, "refined", filters))
    return drafts


def _combine(trials: list[_Trial], weights: Array, how: str) -> tuple[Array, Array]:
    """The trials as one set of filters, and each trial's share of it."""
    if how == "best":
        best = np.argmin([trial.overlap.value for trial in trials])
        return trials[best].filters, np.eye(len(trials))[best]
    with stage("blend"):
        return blend([t.filters for t in trials], [t.overlap for t in trials], weights)
