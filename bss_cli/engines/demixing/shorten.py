"""Truncates filters where short ones suffice, as for a call or for crosstalk between cables.

A tap that the mixture does not need contains only estimation error.
"""

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.methods.overlap import measure_overlap, output_magnitudes

_SECONDS = (0.002, 0.032)
"""The filter lengths to try, shortest first."""
_TOLERANCE = 1.05
"""A truncated filter is accepted if it raises the outputs' time-frequency overlap by at most this
factor. The full filter is overfitted to the excerpt, so it always seems slightly better."""


def shortened(filters: Array, audio: Array, rate: int, weights: Array) -> Array:
    """Return the shortest truncation of `filters` that separates `audio` about as well.

    `filters` is (N, M, tap), and `audio` is (sample, M).
    """

    def overlap(candidate: Array) -> float:
        return measure_overlap(output_magnitudes(fir.apply(candidate, audio), rate), weights).value

    taps, whole = filters.shape[2], overlap(filters)
    for seconds in _SECONDS:
        reach = min(max(2, round(seconds * rate / 2)), taps // 2)
        cut = filters * np.pad(fir.tukey(2 * reach), (taps // 2 - reach, taps - taps // 2 - reach))
        if overlap(cut) <= _TOLERANCE * whole:
            return np.asarray(cut)
    return filters
