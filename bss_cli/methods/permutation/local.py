"""Local optimization: fit every bin to its adjacent and harmonically related bins.

Sawada, Araki and Makino, "Measuring dependence of bin-wise separated signals for permutation
alignment in frequency-domain BSS", Proc. ISCAS, 2007.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, total_score
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.methods.permutation.activity import correlations

_REACH = 3
_MOST_SWEEPS = 30


def related_bins(count: int) -> Array:
    """The indices (bin, 12) of the bins related to each bin f, or -1 where there is none.

    They are f±1, f±2, f±3, and three bins each around f/2 and 2f.
    """
    own = np.arange(count)[:, None]
    around = np.array([-1, 0, 1])
    adjacent = own + np.r_[-_REACH:0, 1 : _REACH + 1]
    related = np.hstack([adjacent, (own + 1) // 2 + around, 2 * own + around])
    return np.where((related >= 0) & (related < count) & (related != own), related, -1)


def link_scores(sequences: Array) -> Array:
    """Correlate each bin's activity `sequences` (bin, N, frame) with those of its `related_bins`.

    The result's axes are: bin, related bin, output of the related bin, output of the bin itself.
    """
    related = related_bins(len(sequences))

    def correlate(part: slice) -> Array:
        others = sequences[related[part]]
        flat = correlations(others.reshape(len(others), -1, others.shape[-1]), sequences[part])
        return flat.reshape(*others.shape[:3], -1)

    parts = chunks(len(sequences), related.shape[1] * sequences[0].nbytes)
    pairs = np.concatenate(map_threads(correlate, parts))
    pairs[related < 0] = 0
    return pairs


def optimize_locally(pairs: Array, permutations: Array, prior: Array | None = None) -> Array:
    """Improve permutations (bin, N) until none changes. `pairs` comes from `link_scores`.

    A `prior` (bin, source, output) is added to each bin's summed correlations.
    """
    related = related_bins(len(permutations))
    permutations = permutations.copy()
    size, ones = permutations.shape[1], np.ones(related.shape[1], np.float32)
    rows, links = pairs.reshape(-1, size), size * np.arange(related.size).reshape(*related.shape, 1)
    waiting = np.arange(len(permutations))
    for _ in range(_MOST_SWEEPS):
        moved = np.zeros(len(permutations) + 1, bool)
        # Neighbouring bins are updated in separate passes. If updated together, they could swap
        # back and forth for ever.
        for phase in range(_REACH + 1):
            now = waiting[waiting % (_REACH + 1) == phase]
            chosen = rows.take(links[now] + permutations.take(related[now], axis=0), axis=0)
            scores = (ones @ chosen.reshape(-1, len(ones), size**2)).reshape(-1, size, size)
            if prior is not None:
                scores += prior[now]
            best = best_permutations(scores)
            better = total_score(scores, best) > total_score(scores, permutations[now]) + 1e-6
            permutations[now[better]], moved[now[better]] = best[better], True
        waiting = np.flatnonzero(moved[related].any(axis=1))
        if not len(waiting):
            break
    return permutations
