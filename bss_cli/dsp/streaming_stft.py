"""The STFT and its inverse over streams, so that memory does not grow with a recording's length.

A spectrogram travels as pieces (bin, channel, frame) of consecutive frames.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.blocks import span
from bss_cli.dsp.stft import Framing, transform_frames, window


def stream_stft(blocks: Iterable[Array], framing: Framing, frames: int) -> Iterator[Array]:
    """Blocks (sample, channel) of any sizes -> what `stft` gives, `frames` frames at a time."""
    blocks = iter(blocks)
    if (first := next(blocks, None)) is None:
        return
    margin = np.zeros((framing.frame // 2, first.shape[1]), np.float32)
    needed = framing.frame + (frames - 1) * framing.hop
    held = margin
    for block in chain([first], blocks, [margin]):
        held = np.concatenate([held, block])
        while len(held) >= needed:
            yield transform_frames(np.ascontiguousarray(held[:needed].T), framing)
            held = held[frames * framing.hop :]
    if len(held) >= framing.frame:
        yield transform_frames(np.ascontiguousarray(held.T), framing)


def stream_istft(pieces: Iterable[Array], framing: Framing, length: int) -> Iterator[Array]:
    """Pieces of a spectrogram -> `length` samples as blocks (sample, channel), float32.

    This is weighted overlap-add: the signal whose STFT is nearest to the pieces in least squares.
    Frames must overlap by half or more.
    """
    return span(_overlap_add(pieces, framing), framing.frame // 2, length)


def _overlap_add(pieces: Iterable[Array], framing: Framing) -> Iterator[Array]:
    taper, hop = window(framing.window, framing.frame), framing.hop
    unfinished = None
    for piece in pieces:
        _, channels, count = piece.shape
        # The extra row adds up the squared windows, by which the others are divided.
        frames = np.zeros((channels + 1, count, -(-framing.frame // hop) * hop), np.float32)
        signals = np.fft.irfft(np.ascontiguousarray(piece.transpose(1, 2, 0)), framing.size)
        frames[:-1, :, : framing.frame] = signals[..., : framing.frame] * taper
        frames[-1, :, : framing.frame] = taper**2

        sums = np.zeros((channels + 1, (count - 1) * hop + frames.shape[2]), np.float32)
        for start in range(0, frames.shape[2], hop):
            hops = frames[:, :, start : start + hop]
            sums[:, start : start + count * hop] += hops.reshape(channels + 1, -1)
        if unfinished is not None:
            sums[:, : unfinished.shape[1]] += unfinished
        finished, unfinished = np.split(sums, [count * hop], axis=1)
        yield (finished[:-1] / (finished[-1] + TINY)).T
    if unfinished is not None:
        yield (unfinished[:-1] / (unfinished[-1] + TINY)).T
