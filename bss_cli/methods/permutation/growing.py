"""Extends a set of aligned bins by correlation with their neighbours, best match first."""

import heapq

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, total_score
from bss_cli.methods.permutation.activity import correlations


def fit_to(
    sequences: Array, permutations: Array, target: int, others: Array
) -> tuple[Array, float]:
    """The permutation that best matches bin `target` to the aligned `others`, and its score."""
    aligned = sequences[others[:, None], permutations[others]].sum(axis=0)
    scores = correlations(aligned, sequences[target])
    permutation = best_permutations(scores)
    return permutation, float(total_score(scores, permutation))


def grow(
    sequences: Array, permutations: Array, fixed: Array, reach: int, least: float = -np.inf
) -> None:
    """Align more bins and mark them `fixed`, in place, until no bin's score reaches `least`.

    A bin's score is its correlation, summed over sources and over fixed bins within `reach`.
    """
    queue: list[tuple[float, int]] = []
    scores: dict[int, float] = {}

    def around(f: int) -> Array:
        return np.arange(max(0, f - reach), min(len(fixed), f + reach + 1))

    def consider(open_bins: Array) -> None:
        for f in open_bins.tolist():
            near = around(f)
            if fixed[near].any():
                permutations[f], scores[f] = fit_to(sequences, permutations, f, near[fixed[near]])
                heapq.heappush(queue, (-scores[f], f))

    consider(np.flatnonzero(~fixed))
    while queue and -queue[0][0] >= least:
        negated, f = heapq.heappop(queue)
        if not fixed[f] and scores[f] == -negated:  # else a newer entry has replaced this one
            fixed[f] = True
            near = around(f)
            consider(near[~fixed[near]])
