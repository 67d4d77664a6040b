"""Growing a set of aligned bins by correlation with their neighbours, surest bin first."""

import heapq

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, total_score
from bss_cli.permutation.bins import correlations


def fit_to(sequences: Array, orders: Array, target: int, others: Array) -> tuple[Array, float]:
    """The order of one bin that best matches some aligned bins, and its summed correlation."""
    aligned = sequences[others[:, None], orders[others]].sum(axis=0)
    scores = correlations(aligned, sequences[target])
    order = best_orders(scores)
    return order, float(total_score(scores, order))


def grow(sequences: Array, orders: Array, fixed: Array, reach: int, least: float = -np.inf) -> None:
    """Extend the `fixed` bins and their `orders`, in place, while some score reaches `least`.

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
                orders[f], scores[f] = fit_to(sequences, orders, f, near[fixed[near]])
                heapq.heappush(queue, (-scores[f], f))

    consider(np.flatnonzero(~fixed))
    while queue and -queue[0][0] >= least:
        negated, f = heapq.heappop(queue)
        if not fixed[f] and scores[f] == -negated:  # else a newer entry has replaced this one
            fixed[f] = True
            near = around(f)
            consider(near[~fixed[near]])
