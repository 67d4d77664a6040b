"""Alignment by clustering the activity sequences of all bins.

The clustering paper (docs/papers.md), section 4.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, reorder, unchanged_orders
from bss_cli.permutation.bins import (
    ActivityKind,
    SeparatedBins,
    activity,
    correlations,
    unit_length,
)
from bss_cli.permutation.delays import repair_bands
from bss_cli.permutation.local import link_scores, optimize_locally
from bss_cli.permutation.steadiness import steadiness_scores
from bss_cli.settings import Count, Iterations, MethodSettings


class Settings(MethodSettings):
    """Clusters the bins' activity over time around a few centroids per source."""

    method: str = "clustering"
    activity: ActivityKind = Field("power-ratio", description="the sequence that is compared")
    centroids: Count = Field(3, ge=1, le=16, description="centroids per source")
    local: bool = Field(True, description="finish by fitting adjacent and harmonic bins")
    cues: bool = Field(
        False, description="not in the paper: also use inter-microphone delays and steadiness"
    )
    iterations: Iterations = Field(20, description="most rounds of clustering")


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source)."""
    sequences = activity(bins, settings.activity)
    audibility = bins.audibility
    sequences *= audibility[:, None, None]  # empty bins follow the others, and lead none
    heights = np.cumsum(audibility) / (audibility.sum() + 1)
    orders = merge_bands(sequences)
    for centroids in sorted({1, settings.centroids}):
        orders = cluster(sequences, orders, (heights * centroids).astype(int), settings.iterations)
    if not (settings.local or settings.cues):
        return orders
    links = link_scores(sequences)
    if settings.local:
        orders = optimize_locally(links, orders)
    if settings.cues:
        orders = repair_bands(bins, sequences, orders)
        orders = optimize_locally(links, orders, steadiness_scores(bins, orders))
    return orders


def merge_bands(sequences: Array) -> Array:
    """A start for the clustering: align pairs of bins, then pairs of pairs, and so on."""
    orders = unchanged_orders(*sequences.shape[:2])
    bands, width = sequences, 1
    while len(bands) > 1:
        pairs = len(bands) // 2
        lower, upper = bands[0 : 2 * pairs : 2], bands[1::2]
        turns = unchanged_orders(*bands.shape[:2])
        turns[1::2] = best_orders(correlations(lower, upper))
        orders = reorder(orders, turns[np.arange(len(orders)) // width])
        bands = np.concatenate([lower + reorder(upper, turns[1::2]), bands[2 * pairs :]])
        width *= 2
    return orders


def cluster(sequences: Array, orders: Array, bands: Array, iterations: int) -> Array:
    """Alternate between centroids and orders; each source's centroids start as `bands` (bin,)."""
    count, sources, frames = sequences.shape
    flat, rows = sequences.reshape(-1, frames), np.arange(count)[:, None]
    slots, centroids = np.arange(sources), bands.max() + 1
    nearest = np.broadcast_to(bands[:, None], orders.shape)
    for _ in range(iterations):
        members = np.zeros((centroids, sources, count, sources), np.float32)
        members[nearest, slots, rows, orders] = 1
        centres = unit_length(members.reshape(centroids * sources, -1) @ flat)
        scores = correlations(centres, flat).reshape(members.shape)
        previous = orders, nearest
        orders = best_orders(scores.max(axis=0).swapaxes(0, 1))
        nearest = scores[:, slots, rows, orders].argmax(axis=0)
        if np.array_equal(orders, previous[0]) and np.array_equal(nearest, previous[1]):
            break
    return orders
