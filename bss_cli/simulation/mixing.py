"""A mixture with known references, from dry sources and impulse responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.directions import SPEED_OF_SOUND
from bss_cli.core.dsp.stft import fast_length

_PEAK = 0.8
_EARLY_SECONDS = 0.05
"""Reflections that follow the direct sound within this time count as part of the source."""


class Mixed(NamedTuple):
    """A mixture and its parts."""

    mixture: Array  # (sample, M)
    images: Array  # (source, sample, M)
    responses: list[Array]  # (tap, M), scaled so that they turn the sources into the images


def mix(
    sources: Sequence[Array],
    responses: Sequence[Array],
    equalize: bool = True,
    snr_db: float | None = None,
    noise: Array | None = None,
) -> Mixed:
    """Convolve mono sources with their impulse responses, sum them, and add `noise` at `snr_db`.

    Each response has shape (tap, microphone), and `noise` has shape (sample, microphone). With
    `equalize`, the source images are equally loud at the first microphone. The mixture and the
    images are as long as the longest source, and share one gain that prevents clipping.
    """
    images = convolved(sources, responses)
    levels = [(image[:, 0].std(dtype=float) if equalize else 0) or 1 for image in images]
    images /= np.reshape(levels, (-1, 1, 1))
    mixture = images.sum(axis=0)
    if noise is not None and snr_db is not None:
        mixture += noise * (mixture.std() / noise.std() * 10 ** (-snr_db / 20))
    gain = _PEAK / (max(mixture.max(), -mixture.min(), images.max(), -images.min()) or 1)
    mixture *= gain
    images *= gain
    return Mixed(mixture, images, [h * gain / x for h, x in zip(responses, levels, strict=True)])


def convolved(sources: Sequence[Array], responses: Sequence[Array]) -> Array:
    """Convolve each source with its impulse response, to give the source images.

    The shape is (source, sample, microphone), with as many samples as the longest source.
    """
    from scipy.signal import oaconvolve

    length = max(map(len, sources))
    images = np.zeros((len(sources), length, responses[0].shape[1]), np.float32)
    for image, source, response in zip(images, sources, responses, strict=True):
        for channel, taps in zip(image.T, response.T, strict=True):
            heard = oaconvolve(source.astype(float), taps.astype(float))[:length]
            channel[: len(heard)] = heard
    return images


def early_part(response: Array, rate: int) -> Array:
    """Cut the late reverberation off an impulse response of shape (tap, microphone)."""
    # The direct sound is the first tap that reaches half the maximum. The maximum itself may be a
    # reflection.
    direct = int(np.argmax(np.abs(response).max(axis=1) >= np.abs(response).max() / 2))
    return response[: direct + round(_EARLY_SECONDS * rate)]


def diffused(signals: Array, positions: Array, rate: int) -> Array:
    """Mix independent signals into a diffuse sound field at the microphone `positions`.

    `signals` has shape (sample, microphone), and `positions` has shape (microphone, 3). The method
    is that of Habets, Cohen and Gannot, "Generating nonstationary multisensor signals under a
    spatial coherence constraint", JASA 124(5), 2008.
    """
    frequencies = np.fft.rfftfreq(fast_length(0.128 * rate), 1 / rate)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    coherence = np.sinc(2 * frequencies[:, None, None] * distances / SPEED_OF_SOUND)
    values, vectors = np.linalg.eigh(coherence)
    # The symmetric square root varies smoothly with frequency, so short filters can follow it.
    root = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    return fir.apply(fir.design(root + 0j), signals.astype(np.float32))
