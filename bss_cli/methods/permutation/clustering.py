"""Alignment by clustering the activity sequences of all bins.

Sawada, Araki and Makino, "MLSP 2007 data analysis competition: frequency-domain blind source
separation for convolutive mixtures of speech/audio signals", Proc. MLSP, 2007, section 4.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, identity_permutations, permute
from bss_cli.core.dsp.matrices import tall_product, unit_rows
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.core.settings import Count, Iterations, MethodSettings
from bss_cli.methods.permutation.activity import Activity, ActivityKind, correlations
from bss_cli.methods.permutation.delays import repair_bands
from bss_cli.methods.permutation.local import link_scores, optimize_locally
from bss_cli.methods.permutation.matrices import Matrices
from bss_cli.methods.permutation.steadiness import steadiness_scores

_SHARE_BYTES = 16 << 20
"""The size of one thread's band of bins. In smaller bands, NumPy's overhead per call dominates."""


class Settings(MethodSettings):
    """Clusters the bins' activity over time around a few centroids per source."""

    method: str = "clustering"
    activity: ActivityKind = Field(
        "power-ratio",
        description="what is compared between bins: each output's share of the bin's power over "
        "time, or its magnitude envelope",
    )
    centroids: Count = Field(
        3,
        ge=1,
        le=16,
        description="number of centroids per source; several allow its low and high bands to "
        "differ",
    )
    local: bool = Field(
        True,
        description="finish with local optimization, which matches each bin to its adjacent and "
        "harmonic bins",
    )
    cues: bool = Field(
        False,
        description="also use each source's delays between microphones, and how steady its level "
        "is (not in the paper)",
    )
    iterations: Iterations = Field(20, description="maximum number of clustering iterations")


def align(activity: Activity, settings: Settings, matrices: Matrices | None = None) -> Array:
    """Return permutations (bin, source). `matrices` is used only if `settings.cues` is set."""
    sequences = activity.sequences(settings.activity)
    audibility = activity.audibility
    sequences *= audibility[:, None, None]  # so that empty bins do not move the centroids
    heights = np.cumsum(audibility) / (audibility.sum() + 1)
    permutations = merge_bands(sequences)
    for centroids in sorted({1, settings.centroids}):
        permutations = cluster(
            sequences, permutations, (heights * centroids).astype(int), settings.iterations
        )
    matrices = matrices if settings.cues else None
    if not (settings.local or matrices):
        return permutations
    links = link_scores(sequences)
    if settings.local:
        permutations = optimize_locally(links, permutations)
    if matrices:
        permutations = repair_bands(activity, matrices.mixing, sequences, permutations)
        steadiness = steadiness_scores(matrices, activity.importance, permutations)
        permutations = optimize_locally(links, permutations, steadiness)
    return permutations


def merge_bands(sequences: Array) -> Array:
    """Initial permutations for the clustering: align pairs of bins, then pairs of pairs, etc."""
    permutations = identity_permutations(*sequences.shape[:2])
    bands, width = sequences, 1
    while len(bands) > 1:
        pairs = len(bands) // 2
        lower, upper = bands[0 : 2 * pairs : 2], bands[1::2]
        relative = identity_permutations(*bands.shape[:2])
        relative[1::2] = best_permutations(correlations(lower, upper))
        permutations = permute(permutations, relative[np.arange(len(permutations)) // width])
        bands = np.concatenate([lower + permute(upper, relative[1::2]), bands[2 * pairs :]])
        width *= 2
    return permutations


def cluster(sequences: Array, permutations: Array, bands: Array, iterations: int) -> Array:
    """Update the centroids and the permutations in turn, as in k-means.

    `bands` (bin,) gives the index of the centroid that each bin is first assigned to.
    """
    count, sources, frames = sequences.shape
    flat, rows = sequences.reshape(-1, frames), np.arange(count)[:, None]
    slots, centroids = np.arange(sources), bands.max() + 1
    nearest = np.broadcast_to(bands[:, None], permutations.shape)
    members = np.zeros((centroids, sources, count, sources), np.float32)
    members[nearest, slots, rows, permutations] = 1
    sums = members.reshape(centroids * sources, -1) @ flat

    def assign(part: slice) -> tuple[Array, Array]:
        scores = tall_product(sequences[part].reshape(-1, frames), centres.T)
        scores = np.ascontiguousarray(scores.T).reshape(centroids, sources, -1, sources)
        best = best_permutations(scores.max(axis=0).swapaxes(0, 1))
        return best, scores[:, slots, rows[: len(best)], best].argmax(axis=0)

    for _ in range(iterations):
        centres, before = unit_rows(sums), (permutations, nearest)
        parts = map_threads(assign, chunks(count, sequences[0].nbytes, _SHARE_BYTES))
        permutations, nearest = map(np.concatenate, zip(*parts, strict=True))
        moved = np.flatnonzero(((permutations != before[0]) | (nearest != before[1])).any(axis=1))
        if not len(moved):
            break
        # Only the bins that moved change the centroids.
        change = -members[:, :, moved]
        members[:, :, moved] = 0
        members[nearest[moved], slots, rows[moved], permutations[moved]] = 1
        change += members[:, :, moved]
        sums += change.reshape(len(sums), -1) @ sequences[moved].reshape(-1, frames)
    return permutations
