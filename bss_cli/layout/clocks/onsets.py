"""Finds one channel's sound in another, at any delay and speed, from changes in band levels.

These changes are robust to reverberation, codecs and a wrong speed, but they locate a sound in time
only to within about a frame.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.correlation import peaks
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import fast_length, moving_sum, power, short_framing
from bss_cli.core.dsp.streaming_stft import stream_stft
from bss_cli.core.dsp.threads import map_threads

_BAND_EDGES = np.unique(np.geomspace(10, 220, 20).astype(int))  # 150 to 3400 Hz
_PIECE_FRAMES, _MOST_PIECES, _ACTIVE_SHARE = 250, 40, 0.2
MISLABELLED = 48_000 / 44_100
_SPEEDS = (1, 0.992, 1.008, 0.984, 1.016, MISLABELLED, 1 / MISLABELLED)
_SPEED_TOLERANCE = 0.006
"""An 8 s piece of audio still matches if its speed is wrong by this fraction. The grid of trial
speeds, `_SPEEDS`, can therefore be coarse."""
_CHANCE_COSINE = 0.25
"""Unrelated speech seldom exceeds this cosine similarity of level changes, even at the best lag."""
_TOLERANCE_FRAMES = 1.5


def band_changes(recording: Recording, channels: Sequence[int]) -> Array:
    """Return each band's frame-to-frame change in log power, as (channel, band, frame)."""
    blocks = (block[:, channels] for block in recording.blocks())
    levels = []
    for piece in stream_stft(blocks, short_framing(recording.rate), 256):
        edges = _BAND_EDGES[len(piece) > _BAND_EDGES]
        levels.append(np.add.reduceat(power(piece[: edges[-1]]), edges[:-1], axis=0))
    powers = np.concatenate(levels, axis=2).swapaxes(0, 1)
    powers += 1e-3 * powers.mean(axis=2, keepdims=True) + TINY
    return np.asarray(np.clip(np.diff(np.log(powers), axis=2), -2, 2))


def at_frames(changes: Array, frames: Array) -> Array:
    """Interpolate `changes` (band, frame) at fractional `frames`, using zeros beyond its ends."""
    whole = np.floor(frames).astype(int)
    before, after = (
        changes.take(k, axis=1, mode="clip") * ((k >= 0) & (k < changes.shape[1]))
        for k in (whole, whole + 1)
    )
    return np.asarray(before + (after - before) * (frames - whole).astype(np.float32))


def guess_lines(anchor: Array, other: Array) -> list[tuple[float, float]]:
    """Propose (offset, slope) pairs that map frame t of `anchor` to offset + slope · t of `other`.

    Both inputs are changes in band level, as (band, frame). Short pieces of the shorter channel are
    located in the longer one, and straight lines are fitted to the matches. The list is empty if no
    piece is found.
    """
    if other.shape[1] < anchor.shape[1]:
        return [(-offset / slope, 1 / slope) for offset, slope in guess_lines(other, anchor)]
    times, places, cosines = _locate_pieces(anchor, other)
    is_found = cosines > _CHANCE_COSINE
    if not is_found.any():
        return []
    times, places, weights = times[is_found], places[is_found], cosines[is_found] ** 4

    def votes(line: tuple[float, float]) -> float:
        errors = (places - line[0] - line[1] * times) / _TOLERANCE_FRAMES
        return float(weights @ np.maximum(1 - errors**2 / 2, 0))

    level = max(((place - time, 1.0) for time, place in zip(times, places, strict=True)), key=votes)
    sloped = [
        (places[a] - slope * times[a], slope)
        for a, b in combinations(range(len(times)), 2)
        for slope in [(places[b] - places[a]) / (times[b] - times[a])]
        if min(abs(slope - speed) for speed in _SPEEDS) < _SPEED_TOLERANCE
    ]
    best = max(sloped, key=votes, default=level)
    return [level, best] if votes(best) > votes(level) else [level]


def _locate_pieces(anchor: Array, other: Array) -> tuple[Array, Array, Array]:
    """Locate 8 s pieces of `anchor` in `other`, by cross-correlation at several speeds.

    Return three arrays: each piece's middle frame in `anchor`, the best-matching frame in `other`,
    and the cosine similarity of that match.
    """
    length = min(anchor.shape[1], _PIECE_FRAMES)
    activity = np.convolve((anchor**2).sum(axis=0), np.ones(length), "valid")
    count = min(-(-2 * len(activity) // length), _MOST_PIECES, len(activity))
    parts = np.array_split(np.arange(len(activity)), count)
    middles = np.array([own[activity[own].argmax()] for own in parts])
    # Skip quiet pieces to save time. A guest's channel is silent for most of a recording.
    middles = middles[activity[middles] >= _ACTIVE_SHARE * activity.max()] + length // 2
    count = len(middles)

    # The correlations are computed by overlap-save, so that the time is linear in the length.
    size = fast_length(min(8 * length, other.shape[1] + 3 * length))
    padded = np.pad(other, ((0, 0), (length // 2, size)))
    blocks = sliding_window_view(padded, size, axis=1)[:, :: size - length]
    spectra = np.ascontiguousarray(rfft(blocks, size).transpose(2, 0, 1))  # (bin, band, block)
    energies = moving_sum((other**2).sum(axis=0), length // 2)
    scales = 1 / np.sqrt(energies + 0.1 * energies.mean() + TINY, dtype=np.float32)

    def located(speed: float) -> tuple[Array, Array]:
        frames = middles[:, None] + (np.arange(length) - length // 2) / speed
        pieces = at_frames(anchor, frames).swapaxes(0, 1)
        pieces /= np.sqrt((pieces**2).sum(axis=(1, 2), keepdims=True)) + TINY
        products = np.ascontiguousarray(rfft(pieces, size).conj().transpose(2, 0, 1)) @ spectra
        matches = irfft(products.transpose(1, 2, 0), size)[..., : size - length]
        matches = matches.reshape(count, -1)[:, : len(scales)] * scales
        return peaks(np.arange(len(scales)), matches)

    places, cosines = np.swapaxes(map_threads(located, _SPEEDS), 0, 1)
    return middles, places[cosines.argmax(axis=0), range(count)], cosines.max(axis=0)
