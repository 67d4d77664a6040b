"""Grouping algorithms: agglomerative clustering, connected components and Viterbi decoding."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import TypeVar

import numpy as np

from bss_cli.core.dsp import Array

Item = TypeVar("Item")


def agglomerate(
    items: Iterable[Item],
    merit: Callable[[Item, Item, list[Item]], float],
    join: Callable[[Item, Item], Item],
) -> list[Item]:
    """Agglomerative clustering: join the pair of highest `merit` until all merits are negative."""
    left = list(items)
    while len(left) > 1:
        merits = {
            (i, j): merit(left[i], left[j], left) for i, j in combinations(range(len(left)), 2)
        }
        i, j = max(merits, key=merits.__getitem__)
        if merits[i, j] < 0:
            break
        left[i] = join(left[i], left.pop(j))
    return left


def connected(groups: Iterable[Iterable[int]]) -> list[list[int]]:
    """Merge groups that share a member (connected components), sorted by smallest member."""
    joined: list[set[int]] = []
    for group in map(set, groups):
        touched = [one for one in joined if one & group]
        joined = [*(one for one in joined if not one & group), group.union(*touched)]
    return sorted(sorted(group) for group in joined if group)


def best_path(scores: Array, switch: Array | float, slide: float | None = None) -> Array:
    """Viterbi decoding: the state sequence that maximises the total score, less switching costs.

    `scores` has shape (step, state). A change of state costs `switch`: either a number, or an array
    whose entry t is the cost of a change from step t - 1 to t. If `slide` is given, a change from
    state k to k ± 1 costs the lower of `slide` and `switch`.
    """
    totals, costs = scores.astype(float), np.broadcast_to(switch, len(scores))
    for step in range(1, len(totals)):
        before = totals[step - 1]
        best = np.maximum(before, before.max() - costs[step])
        if slide is not None:
            best[1:] = np.maximum(best[1:], before[:-1] - slide)
            best[:-1] = np.maximum(best[:-1], before[1:] - slide)
        totals[step] += best
    path = totals.argmax(axis=1)
    for step in reversed(range(len(totals) - 1)):
        own, state = totals[step], path[step + 1]
        ways = [(own[state], state), (own[path[step]] - costs[step + 1], path[step])]
        if slide is not None:
            ways += [(own[k] - slide, k) for k in (state - 1, state + 1) if 0 <= k < len(own)]
        path[step] = max(ways, key=lambda way: way[0])[1]
    return np.asarray(path)
