"""Short filters where long ones add nothing, as for a call or for bleed between cables.

Every tap that the mixture does not need holds only the error of its estimate.
"""

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.methods.overlap import measure_overlap, output_magnitudes

_SECONDS = (0.002, 0.032)
"""The filter lengths to try, shortest first."""
_TOLERANCE = 1.05
"""A short filter may overlap this many times as much as the long one, which is overfitted to the
excerpt and so always seems a little better."""


def shortened(filters: Array, audio: Array, rate: int, weights: Array) -> Array:
    """The shortest cut of filters (N, M, tap) that separates audio (sample, M) about as well."""

    def overlap(candidate: Array) -> float:
        return measure_overlap(output_magnitudes(fir.apply(candidate, audio), rate), weights).value

    taps, whole = filters.shape[2], overlap(filters)
    for seconds in _SECONDS:
        reach = min(max(2, round(seconds * rate / 2)), taps // 2)
        cut = filters * np.pad(fir.tukey(2 * reach), (taps // 2 - reach, taps - taps // 2 - reach))
        if overlap(cut) <= _TOLERANCE * whole:
            return np.asarray(cut)
    return filters
