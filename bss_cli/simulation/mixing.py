"""A mixture with known references, from dry sources and impulse responses."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core.dsp import Array

_PEAK = 0.8


def mix(
    sources: Sequence[Array],
    responses: Sequence[Array],
    equalize: bool = True,
    snr_db: float | None = None,
    seed: int = 0,
) -> tuple[Array, Array]:
    """Sources (sample,) and responses (tap, M) -> the mixture (sample, M) and its images.

    The images are (source, sample, M) and as long as the longest source. With `equalize` they are
    equally loud at microphone 1. One gain keeps the mixture and the images from clipping.
    """
    from scipy.signal import oaconvolve

    length = max(map(len, sources))
    images = np.zeros((len(sources), length, responses[0].shape[1]), np.float32)
    for image, source, response in zip(images, sources, responses, strict=True):
        for channel, taps in zip(image.T, response.T, strict=True):
            heard = oaconvolve(source.astype(float), taps.astype(float))[:length]
            channel[: len(heard)] = heard
        if equalize:
            image /= image[:, 0].std(dtype=float) or 1
    mixture = images.sum(axis=0)
    if snr_db is not None:
        random, level = np.random.default_rng(seed), mixture.std() * 10 ** (-snr_db / 20)
        for part in np.array_split(mixture, 64):
            part += level * random.standard_normal(part.shape)
    gain = _PEAK / (max(mixture.max(), -mixture.min(), images.max(), -images.min()) or 1)
    mixture *= gain
    images *= gain
    return mixture, images
