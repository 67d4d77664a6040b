"""The STFT and its inverse over streams, so that memory does not grow with a recording's length.

A spectrogram is streamed as pieces (bin, channel, frame) of consecutive frames. To process pieces
in parallel, call the separate steps: `stream_frames`, `frame_spectra`, `overlap_add` and
`stitched`.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import resized, span
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import Framing, transform_frames, window


def stream_stft(blocks: Iterable[Array], framing: Framing, frames: int) -> Iterator[Array]:
    """The STFT of a stream of audio blocks, yielded in arrays of `frames` frames each.

    The blocks (sample, channel) may have any sizes. Together the arrays equal the result of `stft`.
    """
    for audio in stream_frames(blocks, framing, frames):
        yield transform_frames(audio.T, framing)


def stream_istft(pieces: Iterable[Array], framing: Framing, length: int) -> Iterator[Array]:
    """Pieces of a spectrogram -> `length` samples as blocks (sample, channel), float32.

    This is weighted overlap-add: the signal whose STFT is nearest to the pieces in least squares.
    Frames must overlap by half or more.
    """
    spectra = (np.ascontiguousarray(piece.transpose(1, 2, 0)) for piece in pieces)
    return stitched((overlap_add(one, framing) for one in spectra), framing, length)


def stream_frames(blocks: Iterable[Array], framing: Framing, frames: int) -> Iterator[Array]:
    """Re-cut a stream of audio into overlapping blocks, each spanning `frames` STFT frames."""
    blocks = iter(blocks)
    if (first := next(blocks, None)) is not None:
        zeros = np.zeros((framing.frame // 2, first.shape[1]), np.float32)
        padded = chain([zeros, first], blocks, [zeros])
        pieces = resized(padded, frames * framing.hop, framing.frame - framing.hop)
        yield from (audio for audio in pieces if len(audio) >= framing.frame)


def frame_spectra(audio: Array, framing: Framing) -> Array:
    """Audio (sample, channel) -> the spectra (channel, frame, bin) of all its whole frames."""
    frames = sliding_window_view(audio.T, framing.frame, axis=1)[:, :: framing.hop]
    return rfft(np.multiply(frames, window(framing.window, framing.frame), order="C"), framing.size)


def overlap_add(spectra: Array, framing: Framing) -> Array:
    """Invert the spectra (channel, frame, bin), window the frames, and overlap-add them.

    The result has shape (channel + 1, sample). Its last row is the sum of the squared windows,
    which `stitched` uses to normalise the audio in the other rows.
    """
    (channels, count, _), hop = spectra.shape, framing.hop
    taper = window(framing.window, framing.frame)
    frames = irfft(spectra, framing.size)[..., : framing.frame]
    frames *= taper
    sums = np.zeros((channels + 1, count + (framing.frame - 1) // hop, hop), np.float32)
    for step, start in enumerate(range(0, framing.frame, hop)):
        own = slice(start, start + hop)
        target = sums[:, step : step + count, : len(taper[own])]
        target[:-1] += frames[..., own]
        target[-1] += taper[own] ** 2
    return sums.reshape(channels + 1, -1)


def stitched(sums: Iterable[Array], framing: Framing, length: int) -> Iterator[Array]:
    """Join and normalise consecutive `overlap_add` outputs into blocks, `length` samples in all."""
    overhang = (framing.frame - 1) // framing.hop * framing.hop

    def blocks() -> Iterator[Array]:
        unfinished = None
        for own in sums:
            if unfinished is not None:
                own[:, :overhang] += unfinished
            finished, unfinished = np.split(own, [own.shape[1] - overhang], axis=1)
            yield (finished[:-1] / (finished[-1] + TINY)).T
        if unfinished is not None:
            yield (unfinished[:-1] / (unfinished[-1] + TINY)).T

    return span(blocks(), framing.frame // 2, length)
