"""Iterative projection with a variance that neighbouring bins share.

Once the bins are aligned, several neighbouring bins estimate a source's activity much more reliably
than one bin does. The better variances give better demixing matrices.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.iterative_projection import project, projection_scratch
from bss_cli.core.dsp.matrices import invert
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import ONE, POWER_FLOOR, ZERO, padded_zeros, power_at, separate, split
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Count, Iterations, Number, Section

_CHUNK_BYTES = 8 << 20
"""The size of one thread's band of bins. It is large, because adjacent bands overlap and the bins
in the overlap are solved twice."""


class Settings(Section):
    """After alignment, re-estimates each bin's matrix using the activity of adjacent bins."""

    iterations: Iterations = Field(4, description="number of iterative projection (IP) updates")
    neighbors: Count = Field(
        4,
        ge=0,
        le=256,
        description="number of bins on each side over which a source's variance is averaged",
    )
    floor: Number = Field(
        1e-3, ge=1e-6, le=1, description="lower bound of a source's variance, relative to its mean"
    )


def refine(mixture: Mixture, demixing: Array, settings: Settings) -> Array:
    """Improve aligned matrices (bin, N, N) on the whitened data."""
    bins, sources, frames = mixture.whitened.shape
    reach = settings.neighbors

    def solve(part: slice) -> Array:
        wider = slice(max(0, part.start - reach), part.stop + reach)
        rows = np.array(demixing[wider], np.complex64, order="C")
        inverse, powers = invert(rows), padded_zeros(len(rows), sources, frames)
        scratch = padded_zeros(3, 2, sources, frames), projection_scratch(sources)
        for _ in range(settings.iterations):
            _round(mixture.whitened[wider], rows, inverse, reach, settings.floor, powers, *scratch)
        return rows[part.start - wider.start : part.stop - wider.start]

    parts = chunks(bins, 4 * sources**2 * frames, _CHUNK_BYTES)
    return np.concatenate(map_threads(solve, parts))


@compiled
def _round(
    whitened: Array,
    demixing: Array,
    inverse: Array,
    reach: int,
    floor: float,
    powers: Array,
    planes: Array,
    scratch: Array,
) -> None:
    """Update each bin's `demixing` matrix and its `inverse` in place, by iterative projection."""
    bins, size, frames = whitened.shape
    z, y, weights = planes[0], planes[1], planes[2, 0]
    for ahead in range(bins + reach):
        if ahead < bins:
            split(whitened[ahead], z)
            separate(z, demixing[ahead], y)
            _relative_powers(y, frames / (2 * reach + 1), powers[ahead])
        f = ahead - reach
        if f >= 0:
            for n in range(size):
                weights[n].fill(floor)
                for near in range(max(0, f - reach), min(bins, ahead + 1)):
                    for t in range(weights.shape[1]):
                        weights[n, t] += powers[near, n, t]
                for t in range(weights.shape[1]):
                    weights[n, t] = ONE / weights[n, t]
            split(whitened[f], z)
            project(z, frames, weights, demixing[f], inverse[f], scratch)


def _relative_powers(y: Array, wanted: float, powers: Array) -> None:
    """Set `powers` (N, frame) to the outputs' powers, with each row scaled to sum to `wanted`."""
    for n in range(len(powers)):
        total = ZERO
        for t in range(powers.shape[1]):
            power = max(power_at(y, n, t), POWER_FLOOR)
            powers[n, t] = power
            total += power
        scale = np.float32(wanted / total)
        for t in range(powers.shape[1]):
            powers[n, t] *= scale
