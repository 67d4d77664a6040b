"""Alignment to the sum of all envelopes aligned so far: the DOA paper's C2, equation 4.2."""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, unchanged_orders
from bss_cli.permutation.bins import SeparatedBins, activity, correlations, unit_length
from bss_cli.settings import MethodSettings


class Settings(MethodSettings):
    """Fits each bin's envelopes to the sum of all bins decided before it, clearest bin first."""

    method: str = "cumulative"


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source)."""
    envelopes = activity(bins, "envelope")
    orders = unchanged_orders(*envelopes.shape[:2])
    # The less a bin's outputs resemble each other, the better it is separated.
    first, *rest = np.argsort(correlations(envelopes, envelopes).sum(axis=(1, 2)), kind="stable")
    total = envelopes[first].copy()
    for f in rest:
        orders[f] = best_orders(correlations(unit_length(total), envelopes[f]))
        total += envelopes[f, orders[f]]
    return orders
