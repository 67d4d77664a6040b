"""Gains on a stream: a constant one, or ones that vary with time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording


def amplified(recording: Recording, gain: float) -> Recording:
    """The recording times a factor."""
    if gain == 1:
        return recording
    return replace(recording, blocks=lambda: (x * np.float32(gain) for x in recording.blocks()))


def with_gains(recording: Recording, samples: Array, gains: Array) -> Recording:
    """The recording times factors (knot, channel), in straight lines between the knots' samples."""
    # Two more knots hold the first and the last gains to the recording's ends.
    knots = np.r_[min(samples[0], 0) - 1, samples, max(samples[-1], recording.length) + 1]
    levels = np.vstack([gains[:1], gains, gains[-1:]]).T.astype(np.float32)
    slopes = np.asarray(np.diff(levels) / np.diff(knots), np.float32)
    firsts = np.ceil(knots).astype(int)  # each line's first sample

    def blocks() -> Iterator[Array]:
        position = 0
        for block in recording.blocks():
            stop = position + len(block)
            first, last = np.searchsorted(firsts, [position, stop], "right") - 1
            lines, counts = (
                slice(first, last + 1),
                np.diff(firsts[first : last + 2].clip(position, stop)),
            )
            curve = np.repeat(slopes[:, lines], counts, axis=1)
            curve *= (np.arange(position, stop) - np.repeat(knots[lines], counts)).astype(
                np.float32
            )
            curve += np.repeat(levels[:, lines], counts, axis=1)
            yield (curve * block.T).T
            position = stop

    return replace(recording, blocks=blocks)
