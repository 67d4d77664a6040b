"""Gains on a stream: a constant one, or ones that vary with time."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited


def amplified(recording: Recording, gain: float) -> Recording:
    """The recording times a factor."""
    return recording if gain == 1 else edited(recording, lambda _, x: x * np.float32(gain))


def with_gains(recording: Recording, samples: Array, gains: Array) -> Recording:
    """The recording times factors (knot, channel), in straight lines between the knots' samples."""
    # Two more knots hold the first and the last gains to the recording's ends.
    knots = np.r_[min(samples[0], 0) - 1, samples, max(samples[-1], recording.length) + 1]
    levels = np.vstack([gains[:1], gains, gains[-1:]]).T.astype(np.float32)
    slopes = np.asarray(np.diff(levels) / np.diff(knots), np.float32)
    firsts = np.ceil(knots).astype(int)  # each line's first sample

    def scaled(start: int, block: Array) -> Array:
        stop = start + len(block)
        first, last = np.searchsorted(firsts, [start, stop], "right") - 1
        lines, counts = slice(first, last + 1), np.diff(firsts[first : last + 2].clip(start, stop))
        curve = np.repeat(slopes[:, lines], counts, axis=1)
        curve *= (np.arange(start, stop) - np.repeat(knots[lines], counts)).astype(np.float32)
        curve += np.repeat(levels[:, lines], counts, axis=1)
        return np.asarray(curve * block.T).T

    return edited(recording, scaled)
