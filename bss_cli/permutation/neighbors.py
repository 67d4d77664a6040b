"""Alignment by envelope correlation with neighbouring bins: the DOA paper's C1, equation 4.1."""

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import unchanged_orders
from bss_cli.permutation.bins import SeparatedBins, activity
from bss_cli.permutation.growing import fit_to
from bss_cli.settings import Count, MethodSettings


class Settings(MethodSettings):
    """Fits each bin's envelopes to the few bins below it. One mistake flips all that follows."""

    method: str = "neighbors"
    distance: Count = Field(3, ge=1, le=256, description="D: how many bins count as neighbours")


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source), from low to high frequency."""
    envelopes = activity(bins, "envelope")
    orders = unchanged_orders(*envelopes.shape[:2])
    for f in range(1, len(orders)):
        orders[f], _ = fit_to(envelopes, orders, f, np.arange(max(0, f - settings.distance), f))
    return orders
