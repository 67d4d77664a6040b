"""Finding the talkers of a conversation, from the stretches in which one speaks alone.

Half-second cells are clustered by their spatial signatures. That splits a talker whose head moves,
so the clusters are then joined by the fine structure of the room's response below 1 kHz. A few
centimetres barely change it there, and another seat changes it completely, whatever the array.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bss_cli.analysis.points import BIN_HZ, CELL, SMOOTH_BINS, Points
from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import adjoint, diagonal, unit_rows
from bss_cli.dsp.stft import moving_sum
from bss_cli.methods.spatial.covariances import mean_diagonal

LEAST_CELLS = 4
"""Whoever speaks alone for less than these two seconds in all is not counted."""

_LOW_BINS = round(900 / BIN_HZ)
_SAME_CELLS = 0.55
"""The cosine distance up to which cells are clustered."""
_SAME_SEAT = np.array([0.63, 0.75])
"""The least likeness of two clusters of one talker: in fine structure, and in all structure."""
_MIXED = 0.65
"""A cluster that larger ones explain this well is their overlap, not a talker."""
_MOST_CLUSTERS = 64


@dataclass(frozen=True)
class Cluster:
    """Cells whose sound comes from one position."""

    cells: int
    halves: Array  # (2, bin, M, M): the sum of z·zᴴ over the loud points of every other cell

    @property
    def scatter(self) -> Array:
        """The sum (bin, M, M) over all cells."""
        return np.asarray(self.halves.sum(axis=0))

    @cached_property
    def profile(self) -> Array:
        """Two vectors whose products with another cluster's are the likenesses of `_SAME_SEAT`.

        Chance makes a small cluster unlike any other. How alike its own halves are tells by how
        much, and Spearman's correction for attenuation makes up for it.
        """
        first, second = map(_structures, self.halves)
        agreement = np.clip(np.vecdot(first, second), 0.2, 1)
        reliability = 2 * agreement / (1 + agreement)
        return np.asarray(_structures(self.scatter) / np.sqrt(reliability)[:, None])


def find_talkers(windows: Iterable[Points], strictness: float = 1.0) -> list[Cluster]:
    """One cluster per position, the largest first. Small ones may be chance, or a short remark.

    A `strictness` above one keeps positions apart that would otherwise be taken for one.
    """
    clusters: list[Cluster] = []
    for points in windows:
        clusters = _join(clusters + _cluster_cells(points, _SAME_CELLS / strictness**2), strictness)
        clusters = sorted(clusters, key=lambda cluster: -cluster.cells)[:_MOST_CLUSTERS]
    talkers: list[Cluster] = []
    for cluster in clusters:
        if _explained(cluster, talkers) < _MIXED * strictness:
            talkers.append(cluster)
    return talkers


def _cluster_cells(points: Points, distance: float) -> list[Cluster]:
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    bins, channels, frames = points.directions.shape
    count = frames // CELL
    if count < 2:
        return []
    loud = (points.directions * points.loud[:, None])[:, :, : count * CELL]
    cells = loud.reshape(bins, channels, count, CELL).transpose(2, 0, 1, 3)
    scatters = cells @ adjoint(cells)
    signatures = _anisotropy(scatters).reshape(count, -1)
    strengths = np.linalg.norm(signatures, axis=1)
    # Steady noise has a position too, but hardly any points that stand out tenfold.
    peaks = (points.levels[:, : count * CELL] > 10).reshape(bins, count, CELL).mean(axis=(0, 2))
    clear = np.flatnonzero((strengths > np.quantile(strengths, 0.2)) & (peaks > 0.02))
    if len(clear) < 2:
        return []
    signatures = unit_rows(signatures[clear])
    distances = np.maximum(1 - signatures @ signatures.T, 0)[np.triu_indices(len(clear), 1)]
    labels = fcluster(linkage(distances, "average"), distance, "distance")
    groups = (scatters[clear[labels == label]] for label in np.unique(labels))
    return [
        Cluster(len(group), np.stack([group[::2].sum(axis=0), group[1::2].sum(axis=0)]))
        for group in groups
        if len(group) > 1
    ]


def _join(clusters: list[Cluster], strictness: float) -> list[Cluster]:
    """Join the two most alike, for as long as they are alike enough to be one talker."""
    while len(clusters) > 1:
        profiles = np.stack([cluster.profile for cluster in clusters], axis=1)
        likeness = (profiles @ profiles.swapaxes(1, 2) / _SAME_SEAT[:, None, None]).min(axis=0)
        first, second = divmod(int(np.triu(likeness, 1).argmax()), len(clusters))
        if first == second or likeness[first, second] < strictness:
            break
        a, b = clusters[first], clusters.pop(second)
        clusters[first] = Cluster(a.cells + b.cells, a.halves + b.halves)
    return clusters


def _explained(cluster: Cluster, others: list[Cluster]) -> float:
    """How much of a cluster is a positive sum of the others, in fine structure and in all."""
    if not others:
        return 0
    from scipy.optimize import nnls  # slow to import

    bases = unit_rows(np.stack([other.profile for other in others], axis=1)).swapaxes(1, 2)
    fits = [basis @ nnls(basis, own)[0] for basis, own in zip(bases, cluster.profile, strict=True)]
    return float(np.linalg.norm(fits, axis=1).min())


def _structures(scatter: Array) -> Array:
    """Unit vectors (2, number) of a scatter's low bins: its fine structure, and all of it."""
    low = scatter[:_LOW_BINS]
    counts = mean_diagonal(low)[:, None] * low.shape[1]
    whole = _anisotropy(low)
    trend = moving_sum(whole, SMOOTH_BINS) / (moving_sum(counts, SMOOTH_BINS) + TINY)
    # Bins with only a few loud points count for less.
    both = np.stack([whole - trend * counts, whole]) / (counts + 5)
    return unit_rows(both.reshape(2, -1))


def _anisotropy(scatters: Array) -> Array:
    """Matrices (..., M, M) less the identity's share, as real vectors (..., M²)."""
    packed = scatters.real + scatters.imag
    diagonal(packed)[...] -= mean_diagonal(scatters)[..., None]
    return np.asarray(packed.reshape(*packed.shape[:-2], -1))
