"""Finds the source positions: one spatial cluster for every posture, seat and noise source.

Half-second cells are clustered by their spatial signatures, window by window. Too many positions do
no harm, since `people.py` merges them, but a position that contains two sources does. Segmenting by
place and then clustering by voice follows Cord-Landwehr, Gburrek, Deegen and Haeb-Umbach,
"Spatio-spectral diarization of meetings by combining TDOA-based segmentation and speaker
embedding-based clustering", Proc. Interspeech, 2025.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.sampling import sample_of_pieces
from bss_cli.scene.points import BIN_HZ, CELL, SMOOTH_BINS, Points, map_windows

_SAME_POSITION_COSINE = 0.6
"""Two clusters are merged if the mean cosine similarity between their half-second cells is at least
this. The similarities are first normalised so that a cell's nearest neighbours score about 1."""
_OVERLAP_COSINE = 0.8
"""A position is dropped if a sum of larger positions matches it with this cosine similarity. It is
then an overlap of those sources, and not a source itself."""
_LEAST_FINE_STRUCTURE = 0.06
"""If the fine structure over frequency has less than this fraction of a spatial signature's
amplitude, it is not caused by room reflections."""
_MOST_POSITIONS = 32
_ENOUGH_CELLS = 60
"""This many half-second cells are enough to estimate a position's spatial covariance."""
_LEAST_LOUD_SHARE = 0.03
"""A half-second cell is clustered only if this fraction of its time-frequency points is loud."""
_SEAT_BINS = round(900 / BIN_HZ)
"""The number of low bins that identify a seat. Below 1 kHz, moving a few centimetres barely changes
the room's response, while another seat changes it completely."""


@dataclass(frozen=True)
class Position:
    """A cluster of half-second cells whose sound comes from one place."""

    windows: Array  # (cell,), the index of the window that each cell lies in
    scatter: Array  # (bin, M²), the packed sum of z·zᴴ over their loud points
    signatures: Array  # (view, number), the mean signature of the cells; see `_signatures`
    live: int  # a bit mask of the microphones that are unmuted during this cluster's sound

    @property
    def cells(self) -> int:
        """The number of half-second cells in the cluster."""
        return len(self.windows)


def find_positions(windows: Iterable[Points]) -> list[Position]:
    """The positions at which something sounds alone for a second or more, the largest first."""
    positions: list[Position] = []
    for number, measured in enumerate(map_windows(_cells, windows)):
        cells = [Position(np.array([number]), *cell) for cell in measured]
        positions = [one for one in _joined(positions + cells) if one.cells > 1]
    positions.sort(key=lambda one: -one.cells)
    for k in reversed(range(len(positions))):
        if _explained(positions[k], positions[:k]) > _OVERLAP_COSINE:
            del positions[k]
    return positions


def seat_similarity(positions: list[Position]) -> Array:
    """For each pair of positions, a score near 1 if they are the same seat, and near 0 if not."""
    return np.asarray(_similarities(positions)[2])


def sample_of_windows(positions: list[Position]) -> set[int]:
    """Choose a subset of the analysis windows with enough sound from every position.

    Returns the indices of the chosen windows.
    """
    count = max(one.windows.max() for one in positions) + 1
    cells = np.transpose([np.bincount(one.windows, minlength=count) for one in positions])
    return set(np.flatnonzero(sample_of_pieces(cells, _ENOUGH_CELLS)).tolist())


def _cells(points: Points) -> list[tuple[Array, Array, int]]:
    """Measure each usable half-second cell of one analysis window.

    Returns, per cell, its scatter matrices, its `_signatures` and a bit mask of unmuted
    microphones.
    """
    bins, _, entries, frames = points.moments.shape
    count, size = frames // CELL, points.whitening.shape[1]
    loud = points.loud[:, : count * CELL].reshape(bins, count, CELL)
    moments = points.moments[:, 0, :, : count * CELL].reshape(bins, entries, count, CELL)
    # Skip cells in which a microphone is muted midway: their signature matches no real position.
    is_live = points.is_live[:, : count * CELL].reshape(size, count, CELL)
    is_even = (is_live.all(axis=2) == is_live.any(axis=2)).all(axis=0)
    is_useful = is_even & (loud.mean(axis=(0, 2)) > _LEAST_LOUD_SHARE)
    scatters = np.einsum("fect,fct->cfe", moments, loud)[is_useful]
    if len(scatters) < 2:
        return []
    live = 2 ** np.arange(size) @ is_live[:, is_useful, 0]
    return list(zip(scatters, _signatures(scatters), live.tolist(), strict=True))


def _signatures(scatters: Array) -> Array:
    """Three feature vectors ("views") for each half-second cell: (cell, view, feature).

    View 0 is the cell's whole spatial covariance, which reflects direction and distance. View 1 is
    the covariance's fine structure over frequency, which separates two people at one close
    microphone. View 2 holds the low bins of views 0 and 1, and identifies the seat.

    Noise and reverberation make all cells less alike. Each vector is therefore normalised by its
    similarity to its nearest neighbours, as in Spearman's correction for attenuation. Cells from
    one position then have inner products of about 1.
    """
    size = round(scatters.shape[2] ** 0.5)
    counts = scatters[..., :: size + 1].sum(axis=2, keepdims=True)
    whole = scatters - counts * np.eye(size, dtype=np.float32).ravel() / size
    trend = moving_sum(whole, SMOOTH_BINS, 1) / (moving_sum(counts, SMOOTH_BINS, 1) + TINY)
    # Bins with few loud points count for less.
    even, fine = whole / (counts + 5), (whole - trend * counts) / (counts + 5)

    def unit(values: Array) -> Array:
        return unit_rows(values.reshape(len(values), -1))

    seat = np.hstack([0.77 * unit(even[:, :_SEAT_BINS]), 0.63 * unit(fine[:, :_SEAT_BINS])])
    # Without room reflections, as in a call, the fine structure over frequency is faint and random,
    # and must not separate the cells. So append a constant to that feature vector. The fainter the
    # fine structure is, the larger the constant, and the more alike all cells become.
    richness = np.median((fine**2).sum(axis=(1, 2)) / ((even**2).sum(axis=(1, 2)) + TINY))
    shared = np.full(
        (len(fine), 1), np.hypot(0.25, _LEAST_FINE_STRUCTURE / np.sqrt(richness + 1e-6)), "f"
    )
    parts = [unit(whole), np.hstack([unit(fine), shared]), seat]
    width = max(part.shape[1] for part in parts)
    views = np.stack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])
    nearest = np.sort(views @ views.swapaxes(1, 2))[..., -4:-1].mean(axis=2)
    return np.asarray(views / np.sqrt(np.maximum(nearest, 0.08))[..., None]).swapaxes(0, 1)


def _similarities(positions: list[Position]) -> Array:
    """The mean similarity (view, position, position) of two positions' cells."""
    signatures = np.stack([one.signatures for one in positions], axis=1)
    return np.asarray(signatures @ signatures.swapaxes(1, 2))


def _joined(positions: list[Position]) -> list[Position]:
    """Cluster by average linkage, merging while both direction and fine structure are similar.

    If more than `_MOST_POSITIONS` clusters remain, merging continues by Ward's criterion.
    """
    if len(positions) < 2:
        return positions
    groups, similarities = dict(enumerate(positions)), _similarities(positions)[:2]
    # Merge only clusters with the same muted microphones. Otherwise a talker at a close microphone
    # would resemble anyone who speaks while the other microphones are muted.
    live = [one.live for one in positions]
    is_open = np.triu(np.equal.outer(live, live), 1)
    cells = np.array([one.cells for one in positions], float)
    while is_open.any():
        scores = np.where(is_open, similarities.min(axis=0), -np.inf)
        if scores.max() < _SAME_POSITION_COSINE:
            if sum(one.cells > 1 for one in groups.values()) <= _MOST_POSITIONS:
                break
            scores = (scores - 1) / np.add.outer(1 / cells, 1 / cells)
            scores[cells == 1] = scores[:, cells == 1] = -np.inf
            if np.isinf(scores.max()):
                break
        i, j = divmod(int(scores.argmax()), len(scores))
        cells[i] += cells[j]
        a, b = groups[i], groups.pop(j)
        share = b.cells / (a.cells + b.cells)
        signatures = a.signatures + share * (b.signatures - a.signatures)
        groups[i] = Position(np.r_[a.windows, b.windows], a.scatter + b.scatter, signatures, a.live)
        similarities[:, i] += share * (similarities[:, j] - similarities[:, i])
        similarities[:, :, i] = similarities[:, i]
        is_open[j] = is_open[:, j] = False
    return list(groups.values())


def _explained(position: Position, others: list[Position]) -> float:
    """How well a non-negative mix of the `others` matches the spatial features of `position`.

    The result is a cosine similarity.
    """
    if not others:
        return 0.0
    bases = unit_rows(np.stack([one.signatures[:2] for one in others], axis=1)).swapaxes(1, 2)
    pairs = zip(bases, unit_rows(position.signatures[:2]), strict=True)
    return float(min(np.linalg.norm(basis @ nnls(basis, own)[0]) for basis, own in pairs))
