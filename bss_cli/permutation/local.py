"""Local optimization: fit every bin to its adjacent and harmonically related bins."""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, total_score
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.permutation.bins import correlations

_REACH = 3
_MOST_SWEEPS = 30


def related_bins(count: int) -> Array:
    """(bin, 12): f±1, f±2, f±3, and three bins around f/2 and 2f; -1 where there is none."""
    own = np.arange(count)[:, None]
    around = np.array([-1, 0, 1])
    adjacent = own + np.r_[-_REACH:0, 1 : _REACH + 1]
    related = np.hstack([adjacent, (own + 1) // 2 + around, 2 * own + around])
    return np.where((related >= 0) & (related < count) & (related != own), related, -1)


def link_scores(sequences: Array) -> Array:
    """Sequences (bin, N, frame) -> correlations (bin, related bin, its output, own output)."""
    related = related_bins(len(sequences))

    def correlate(part: slice) -> Array:
        others = sequences[related[part]]
        flat = correlations(others.reshape(len(others), -1, others.shape[-1]), sequences[part])
        return flat.reshape(*others.shape[:3], -1)

    parts = chunks(len(sequences), related.shape[1] * sequences[0].nbytes)
    pairs = np.concatenate(map_threads(correlate, parts))
    pairs[related < 0] = 0
    return pairs


def optimize_locally(pairs: Array, orders: Array, prior: Array | None = None) -> Array:
    """Improve orders (bin, N) under `link_scores` until no bin wants to change.

    A `prior` (bin, source, output) is added to each bin's summed correlations.
    """
    related = related_bins(len(orders))
    orders = orders.copy()
    links = np.arange(related.shape[1])[:, None]
    waiting = np.arange(len(orders))
    for _ in range(_MOST_SWEEPS):
        moved = np.zeros(len(orders) + 1, bool)
        # Adjacent bins that moved together could swap back and forth for ever.
        for turn in range(_REACH + 1):
            now = waiting[waiting % (_REACH + 1) == turn]
            scores = pairs[now[:, None, None], links, orders[related[now]]].sum(axis=1)
            if prior is not None:
                scores += prior[now]
            best = best_orders(scores)
            better = total_score(scores, best) > total_score(scores, orders[now]) + 1e-6
            orders[now[better]], moved[now[better]] = best[better], True
        waiting = np.flatnonzero(moved[related].any(axis=1))
        if not len(waiting):
            break
    return orders
