"""Alignment outwards from the surest chunk of bins: method B.

The envelope paper (docs/papers.md), section 3.2.

The paper tries every way to switch two outputs along a chunk. For N sources that is too many, so
each link takes its own best and worst permutation, and the chunk is scored along those paths.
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
    """Finds the chunk of bins with the clearest envelopes, and expands from it bin by bin."""

    method: str = "anchor"
    chunk: Count = Field(5, ge=2, le=64, description="K: bins in the anchor")
    reach: Count = Field(5, ge=1, le=1024, description="aligned bins that a new one is fitted to")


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
    """Per chunk, the sum over sources of the product of the correlations along the steps."""
    taken = np.take_along_axis(links, steps[:, :, None], axis=2)[:, :, 0]
    along = permute(taken, chain(steps)[:-1])
    return np.asarray(sliding_window_view(along, size - 1, axis=0).prod(axis=2).sum(axis=1))
