"""FIR demixing filters: their design from per-bin matrices, and streaming audio through them."""

from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import BLOCK, resized
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import fast_length, window
from bss_cli.core.dsp.threads import chunks, map_threads

Taper: TypeAlias = Literal["tukey", "hann"]


def tukey(taps: int) -> Array:
    """A taper that is flat over the middle half and falls to zero as a cosine."""
    from_centre = np.abs(np.arange(taps) - taps // 2) / (taps / 2)
    return np.asarray(np.cos(np.pi * np.maximum(from_centre - 0.5, 0)) ** 2, np.float32)


def impulse_responses(demixing: Array) -> Array:
    """Demixing (bin, N, M) -> filters (N, M, tap), float32, with a delay of taps // 2."""
    circular = irfft(demixing.transpose(1, 2, 0), 2 * len(demixing) - 2)
    return np.ascontiguousarray(np.roll(circular, circular.shape[-1] // 2, axis=-1), np.float32)


def design(demixing: Array, taper: Taper = "tukey") -> Array:
    """Convert demixing matrices (bin, N, M) to FIR filters (N, M, tap).

    The filters are tapered, so that their frequency response is smooth between the bins.
    """
    filters = impulse_responses(demixing)
    taps = filters.shape[-1]
    filters *= tukey(taps) if taper == "tukey" else window("hann", taps)
    return filters


def response(filters: Array, size: int) -> Array:
    """The frequency response (bin, N, M) of `filters` (N, M, tap), for a DFT of length `size`.

    The filters' delay of half their length is removed.
    """
    taps = filters.shape[-1]
    folded = np.zeros((*filters.shape[:2], -(-taps // size) * size), filters.dtype)
    folded[..., :taps] = filters
    circular = folded.reshape(*filters.shape[:2], -1, size).sum(axis=2)
    spectra = rfft(np.roll(circular, -(taps // 2), axis=-1), size)
    return np.asfortranarray(spectra.transpose(2, 0, 1))


def cascade(first: Array, second: Array, most_taps: int) -> Array:
    """Combine two FIR filter matrices into one that applies `first` and then `second`.

    The shapes are (K, M, tap) for `first`, (N, K, tap) for `second` and (N, M, tap) for the result,
    which is trimmed to about `most_taps`.
    """
    size = fast_length(first.shape[2] + second.shape[2])
    filters = impulse_responses(response(second, size) @ response(first, size))
    spare = max(0, size - most_taps) // 2
    return filters[..., spare : size - spare]


def without_dc(filters: Array) -> Array:
    """The filters with no gain at 0 Hz; the notch is as narrow as their length allows."""
    bump = tukey(filters.shape[-1])
    offsets = filters.sum(axis=-1, keepdims=True, dtype=np.float64) / bump.sum(dtype=np.float64)
    return np.asarray(filters - offsets * bump, np.float32)


def stream(filters: Array, blocks: Iterable[Array]) -> Iterator[Array]:
    """Filter blocks (sample, M) of any sizes into blocks (sample, N), by overlap-add.

    The filters' delay is compensated, and the output has the same length as the input.
    """
    sources, _, taps = filters.shape
    if taps == 1:  # plain gains need no FFT, so a channel with unit gain stays bit-exact
        yield from (block @ filters[..., 0].T for block in blocks)
        return
    # Longer FFTs waste less work on the overlap, until they no longer fit the CPU cache.
    size = fast_length(max(2 * taps, min(4 * taps, taps + 32768), 4096))
    step = size - taps + 1
    gains = rfft(filters, size)
    tail = np.zeros((sources, taps - 1), np.float32)
    to_skip, owed = taps // 2, 0
    least = 4 if sources < 4 else 2  # the fewest FFT segments per block that keep two threads busy
    for block in resized(blocks, step * max(least, BLOCK // step)):
        owed += len(block)
        filtered = _convolve(gains, block, step, taps)
        filtered[:, : taps - 1] += tail
        ready, tail = filtered[:, : len(block)], filtered[:, len(block) :]
        ready, to_skip = ready[:, to_skip:], max(0, to_skip - len(block))
        if ready.size:
            owed -= ready.shape[1]
            yield ready.T
    if owed:
        yield tail[:, to_skip : to_skip + owed].T


def _convolve(gains: Array, block: Array, step: int, taps: int) -> Array:
    """Convolve a block with the filters whose spectra are `gains`, by overlap-add.

    Each FFT covers `step` input samples. The result has shape (N, len(block) + taps - 1).
    """
    count, size = -(-len(block) // step), step + taps - 1
    filtered = np.zeros((len(gains), count + 1, step), np.float32)

    def render(part: slice) -> Array:
        own = block[part.start * step : part.stop * step].T
        padded = np.zeros((len(own), (part.stop - part.start) * step), np.float32)
        padded[:, : own.shape[1]] = own
        spectra = rfft(padded.reshape(len(own), -1, step), size)
        sums = gains[:, 0, None] * spectra[0]
        for total, row in zip(sums, gains, strict=True):
            for gain, spectrum in zip(row[1:], spectra[1:], strict=True):
                total += gain * spectrum
        pieces = irfft(sums, size)
        filtered[:, part] = pieces[..., :step]
        return pieces[..., step:]

    tails = map_threads(render, chunks(count, 1))
    filtered[:, 1:, : taps - 1] += np.concatenate(tails, axis=1)
    return filtered.reshape(len(gains), -1)[:, : len(block) + taps - 1]


def apply(filters: Array, audio: Array) -> Array:
    """Filter audio (sample, M) into sources (sample, N) of the same length, without delay."""
    return np.concatenate([block.T for block in stream(filters, [audio])], axis=1).T
