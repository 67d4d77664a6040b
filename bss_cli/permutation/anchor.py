"""Alignment outwards from the surest chunk of bins: the envelope paper's method B.

The paper tries every way to switch two outputs along a chunk. For N sources that is too many, so
each link takes its own best and worst order, and the chunk is scored along the paths they make.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, chain, reorder, unchanged_orders
from bss_cli.permutation.bins import SeparatedBins, activity, correlations
from bss_cli.permutation.growing import fit_to
from bss_cli.settings import Count, MethodSettings


class Settings(MethodSettings):
    """Finds the chunk of bins with the clearest envelopes, and expands from it bin by bin."""

    method: str = "anchor"
    chunk: Count = Field(5, ge=2, le=64, description="K: bins in the anchor")
    reach: Count = Field(5, ge=1, le=1024, description="aligned bins that a new one is fitted to")


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source)."""
    envelopes = activity(bins, "envelope", centred=False)
    count = len(envelopes)
    size = min(settings.chunk, count)
    links = correlations(envelopes[:-1], envelopes[1:])
    best, worst = best_orders(links), best_orders(-links)
    confidence = _path_scores(links, best, size) - _path_scores(links, worst, size)
    start = int(confidence.argmax())

    orders = unchanged_orders(*envelopes.shape[:2])
    orders[start : start + size] = chain(best[start : start + size - 1])
    for f in range(start + size, count):
        orders[f], _ = fit_to(envelopes, orders, f, np.arange(max(start, f - settings.reach), f))
    for f in reversed(range(start)):
        above = np.arange(f + 1, min(count, f + 1 + settings.reach))
        orders[f], _ = fit_to(envelopes, orders, f, above)
    return orders


def _path_scores(links: Array, steps: Array, size: int) -> Array:
    """Per chunk, the sum over sources of the product of the correlations along the steps."""
    taken = np.take_along_axis(links, steps[:, :, None], axis=2)[:, :, 0]
    along = reorder(taken, chain(steps)[:-1])
    return np.asarray(sliding_window_view(along, size - 1, axis=0).prod(axis=2).sum(axis=1))
