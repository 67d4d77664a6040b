"""Applying a constant or time-varying gain to a recording."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited


def amplified(recording: Recording, gain: float) -> Recording:
    """The recording times a factor."""
    return recording if gain == 1 else edited(recording, lambda _, x: x * np.float32(gain))


def with_gains(recording: Recording, samples: Array, gains: Array) -> Recording:
    """Apply a piecewise linear gain curve to each channel.

    `gains[k, channel]` is the gain at the sample index `samples[k]`.
    """
    # Add a knot beyond each end, so that the gain is constant before the first and after the last.
    knots = np.r_[min(samples[0], 0) - 1, samples, max(samples[-1], recording.length) + 1]
    levels = np.vstack([gains[:1], gains, gains[-1:]]).T.astype(np.float32)
    slopes = np.asarray(np.diff(levels) / np.diff(knots), np.float32)
    firsts = np.ceil(knots).astype(int)  # the first sample of each linear segment

    def scaled(start: int, block: Array) -> Array:
        stop = start + len(block)
        first, last = np.searchsorted(firsts, [start, stop], "right") - 1
        lines, counts = slice(first, last + 1), np.diff(firsts[first : last + 2].clip(start, stop))
        curve = np.repeat(slopes[:, lines], counts, axis=1)
        curve *= (np.arange(start, stop) - np.repeat(knots[lines], counts)).astype(np.float32)
        curve += np.repeat(levels[:, lines], counts, axis=1)
        return np.asarray(curve * block.T).T

    return edited(recording, scaled)
