"""Alignment outwards from the most reliable group of adjacent bins (the anchor).

This is method B in section 3.2 of the paper that docs/papers.md calls the envelope paper.

The paper tries every way to swap two outputs along a group of bins. That is too costly for N
sources, so we take the best and the worst permutation for each pair of adjacent bins. A group's
reliability is its score with the best permutations minus its score with the worst.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, chain, identity_permutations, permute
from bss_cli.core.settings import Count, MethodSettings
from bss_cli.methods.permutation.activity import Activity, correlations
from bss_cli.methods.permutation.growing import fit_to


class Settings(MethodSettings):
    """Starts from the adjacent bins whose envelopes match most clearly, and aligns outwards."""

    method: str = "anchor"
    chunk: Count = Field(
        5,
        ge=2,
        le=64,
        description="number of adjacent bins in the starting group, or anchor (the paper's K)",
    )
    reach: Count = Field(
        5,
        ge=1,
        le=1024,
        description="number of already aligned bins that each new bin is compared with",
    )


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source)."""
    envelopes = activity.sequences("envelope", centred=False)
    count = len(envelopes)
    size = min(settings.chunk, count)
    links = correlations(envelopes[:-1], envelopes[1:])
    best, worst = best_permutations(links), best_permutations(-links)
    confidence = _path_scores(links, best, size) - _path_scores(links, worst, size)
    start = int(confidence.argmax())

    permutations = identity_permutations(*envelopes.shape[:2])
    permutations[start : start + size] = chain(best[start : start + size - 1])
    for f in range(start + size, count):
        permutations[f], _ = fit_to(
            envelopes, permutations, f, np.arange(max(start, f - settings.reach), f)
        )
    for f in reversed(range(start)):
        above = np.arange(f + 1, min(count, f + 1 + settings.reach))
        permutations[f], _ = fit_to(envelopes, permutations, f, above)
    return permutations


def _path_scores(links: Array, steps: Array, size: int) -> Array:
    """Score each chunk of `size` bins under the bin-to-bin permutations `steps`.

    The correlations of adjacent bins are multiplied along the chunk, and summed over the sources.
    """
    taken = np.take_along_axis(links, steps[:, :, None], axis=2)[:, :, 0]
    along = permute(taken, chain(steps)[:-1])
    return np.asarray(sliding_window_view(along, size - 1, axis=0).prod(axis=2).sum(axis=1))
