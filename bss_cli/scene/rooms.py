"""Cues from the room's response at each position that do not depend on the microphones' gains."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, unit_rows
from bss_cli.core.dsp.moments import unpack
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.scene.points import FIRST_BIN, FRAMING, RATE, SMOOTH_BINS

_REFLECTION_LAGS = slice(round(0.004 * RATE), round(0.03 * RATE))
_LEVEL_PER_DRYNESS = 1.7
"""Converts a difference in reverberation between two close microphones to a difference in level.
For each decibel less of reflections, a talker is this many decibels louder, at equal gains."""
_CLOSE_DRYNESS_DB = 6.5
_MOST_ROOM_COHERENCE = 0.2
"""The upper limit of a talker's mean coherence between two close microphones in a room."""
_DEAD_SHARE = 1e-5
"""A microphone counts as muted for a source position if it receives less than this fraction of that
position's total power."""
_SAME_POSITION_COSINE = 0.4
"""Two positions are the same place if their coherences ripple alike over frequency, with a cosine
similarity above this. Different seats stay below 0.2."""


def coherences_of(scatters: Array, whitening: Array) -> Array:
    """Convert packed, whitened scatter matrices to coherences (position, bin, M, M).

    The entries of a muted microphone are zero.
    """
    dewhitening = np.linalg.inv(whitening)
    covariances = dewhitening @ unpack(scatters) @ adjoint(dewhitening)
    powers = np.abs(diagonal(covariances))
    totals = powers.sum(axis=1, keepdims=True)
    scales = (totals > _DEAD_SHARE * totals.sum(axis=2, keepdims=True)) / np.sqrt(powers + TINY)
    return np.asarray(covariances * scales[..., None] * scales[..., None, :], np.complex64)


def levels_by_dryness(coherences: Array) -> Array:
    """Predict each position's level at each microphone from the amount of reverberation.

    The levels assume equal gains. They are in dB relative to the least reverberant microphone, with
    shape (position, M).

    In the cross-correlation with a microphone near the talker, reflections come after the direct
    sound. With a distant microphone they lie on both sides. This asymmetry does not depend on the
    gains.
    """
    spectra = np.pad(np.moveaxis(coherences, 1, -1), [(0, 0)] * 3 + [(FIRST_BIN, 0)])
    energies = np.fft.irfft(spectra, FRAMING.size)[..., _REFLECTION_LAGS] ** 2
    later = 10 * np.log10(energies.sum(axis=3) + TINY)
    wetness = later - later.mT
    is_live = diagonal(coherences).real.any(axis=1)
    driest = np.where(is_live, wetness.sum(axis=2), np.inf).argmin(axis=1)
    levels = -_LEVEL_PER_DRYNESS * wetness[np.arange(len(wetness)), :, driest]
    return np.asarray(np.where(is_live, levels, levels.min(axis=1, keepdims=True) - 1e-3))


def wiredness(in_phase: Array, dryness: Array) -> Array:
    """For each position, how surely a mixing desk fed its sound to all channels, from 0 to 1.

    Sound in a room is incoherent between microphones that are each close to a different talker, so
    a coherent signal must be electrical. With a compact array, talkers are coherent too, so the
    result is then zero. The positions must be sorted by decreasing amount of sound.
    """
    is_close = np.sort(dryness[:2])[:, -2:].min() < -_CLOSE_DRYNESS_DB
    alike = in_phase.min(axis=(1, 2))
    return np.asarray(np.clip(alike / _MOST_ROOM_COHERENCE - 1, 0, 1) * is_close)


def across_gaps(coherences: Array) -> Array:
    """Find the pairs of positions that are one place, recorded with and without a muted microphone.

    Returns a boolean matrix (position, position).
    """
    is_live = diagonal(coherences).real.any(axis=1)
    counts = moving_sum(np.ones(coherences.shape[1]), SMOOTH_BINS)[:, None, None]
    fine = coherences - moving_sum(coherences, SMOOTH_BINS, axis=1) / counts
    cosines = np.zeros((len(fine), len(fine)))
    for a, b in np.argwhere(np.triu((is_live[:, None] != is_live).any(axis=2))):
        shared = np.triu(np.outer(*[is_live[a] & is_live[b]] * 2), 1)
        first, second = unit_rows(fine[[a, b]][..., shared].reshape(2, -1))
        cosines[a, b] = cosines[b, a] = np.vdot(first, second).real
    return np.asarray(
        cosines > np.maximum(_SAME_POSITION_COSINE, 0.7 * cosines.max(axis=1, initial=0))
    )
