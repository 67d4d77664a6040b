"""Finds the stretches of a long recording with source positions that an excerpt would miss."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, resized
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.stft import Framing, fast_length
from bss_cli.core.dsp.streaming_stft import frame_spectra
from bss_cli.core.dsp.threads import map_stream

STRETCH_CELLS = 10
_BINS = slice(100, 1700, 16)  # 200 to 3500 Hz
_MOST_CHANNELS = 6
_NOVEL_POWER = 1.6
"""One second of audio has a source position that the excerpt lacks if its power is at least this
many times the excerpt's. Both are first whitened with the excerpt's spatial covariance."""


def stretch_covariances(recording: Recording, channels: list[int], cell: int) -> Array:
    """Return a spatial covariance for each second of audio, as (second, bin, M, M).

    Only a few frequency bins and channels are used.
    """
    few, size = channels[:: -(-len(channels) // _MOST_CHANNELS)], STRETCH_CELLS * cell
    frame = fast_length(0.48 * recording.rate)  # a long frame makes a source nearly rank one

    def measure(block: Array) -> Array:
        spectra = frame_spectra(block.T[few].T, Framing(frame, frame))[..., _BINS]
        spectra = spectra.transpose(2, 0, 1)
        return np.asarray(spectra @ adjoint(spectra))

    whole = (block for block in resized(recording.blocks(), size) if len(block) == size)
    return np.array(list(map_stream(measure, whole)))


def novel_stretches(covariances: Array, chosen: Array, most: int) -> list[int]:
    """Return the indices of up to `most` seconds with source positions that the excerpt lacks.

    `chosen` marks the seconds that are already in the excerpt. The most novel second comes first.
    """
    if not (chosen.any() and covariances.size):
        return []
    total, count = covariances[chosen].sum(axis=0, dtype=complex), chosen.sum()
    powers = diagonal(covariances).real.sum(axis=2)
    # Scale loud seconds down to the excerpt's mean power, so that loudness alone does not look like
    # a new source position. Quiet seconds are not scaled up.
    loudness = np.maximum(powers / (powers[chosen].mean(axis=0) + TINY), 1)
    flat, novel = covariances.reshape(*powers.shape, -1), list[int]()
    while len(novel) < most:
        loaded = total / count
        diagonal(loaded)[...] += 1e-5 * diagonal(loaded).real.mean(axis=1, keepdims=True) + TINY
        precisions = np.linalg.inv(loaded).reshape(len(loaded), -1).astype(np.complex64)
        novelty = np.median(np.vecdot(precisions, flat).real / loudness, axis=1) / total.shape[1]
        novelty[chosen] = novelty[novel] = 0
        if novelty.max() < _NOVEL_POWER:
            break
        novel.append(int(novelty.argmax()))
        total += covariances[novel[-1]] / np.median(loudness[novel[-1]])
    return novel
