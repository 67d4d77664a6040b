"""Gains on a stream: a constant one, or ones that vary with time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording


def amplified(recording: Recording, gain: float) -> Recording:
    """The recording times a factor."""
    if gain == 1:
        return recording
    return replace(recording, blocks=lambda: (x * np.float32(gain) for x in recording.blocks()))


def with_gains(recording: Recording, samples: Array, gains: Array) -> Recording:
    """The recording times factors (knot, channel), in straight lines between the knots' samples."""
    knots = np.r_[min(samples[0], 0) - 1, samples, max(samples[-1], recording.length) + 1]
    levels = np.vstack([gains[:1], gains, gains[-1:]]).T.astype(np.float32)
    slopes = np.asarray(np.diff(levels) / np.diff(knots), np.float32)
    firsts = np.ceil(knots).astype(int)  # each line's first sample

    def blocks() -> Iterator[Array]:
        position = 0
        for block in recording.blocks():
            here = position + np.arange(len(block))
            lines = slice(
                *np.searchsorted(firsts, [position, position + len(block)], "right") - [1, 0]
            )
            counts = np.diff(
                firsts[lines.start : lines.stop + 1].clip(position, position + len(block))
            )
            own = slice(lines.start, lines.start + len(counts))
            curve = np.repeat(slopes[:, own], counts, axis=1)
            curve *= (here - np.repeat(knots[own], counts)).astype(np.float32)
            curve += np.repeat(levels[:, own], counts, axis=1)
            yield (curve * block.T).T
            position += len(block)

    return replace(recording, blocks=blocks)
