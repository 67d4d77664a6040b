"""Changing a stream's sample rate, by any ratio."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, silence, span

FLAT_SHARE = 0.9
"""The resampler's passband is flat up to this fraction of the lower rate's Nyquist frequency."""


def resampled(
    blocks: Iterable[Array], rate: float, wanted: float, channels: int
) -> Iterator[Array]:
    """Resample a stream of blocks (sample, channel) from `rate` to `wanted`, adding no delay."""
    import soxr  # only a few recordings need it

    stream = soxr.ResampleStream(rate, wanted, channels, "float32", "HQ")
    for block in blocks:
        yield stream.resample_chunk(np.ascontiguousarray(block, np.float32))
    yield stream.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def at_rate(recording: Recording, rate: int) -> Recording:
    """Resample a recording to `rate`. It is returned unchanged if it already has that rate."""
    if recording.rate == rate:
        return recording
    length, channels = round(recording.length * rate / recording.rate), recording.channels

    def blocks() -> Iterator[Array]:
        stream = resampled(recording.blocks(), recording.rate, rate, channels)
        return span(chain(stream, silence(2, channels)), 0, length)

    return Recording(rate, channels, length, blocks)


def decimated(audio: Array, factor: int) -> Array:
    """Downsample `audio` (sample, channel) by an integer factor."""
    if factor == 1:
        return audio
    return np.asfortranarray(np.concatenate(list(resampled([audio], factor, 1, audio.shape[1]))))


def speech_factor(rate: int, lowest: int = 16_000) -> int:
    """The integer downsampling factor that brings `rate` to about `lowest` Hz.

    The factor divides `rate` exactly, and is 1 if the rate is already low enough.
    """
    return next(k for k in range(max(round(rate / lowest), 1), 0, -1) if rate % k == 0)
