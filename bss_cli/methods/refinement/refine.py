"""Iterative projection with a variance that neighbouring bins share.

Once the bins are aligned, a source's neighbours tell when it is active far more surely than one
bin alone can, and the matrices follow.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.iterative_projection import project
from bss_cli.dsp.matrices import invert
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import (
    coefficients,
    frame_means,
    output_powers,
    pack,
    unpack,
    weighted_means,
)
from bss_cli.dsp.stft import moving_sum
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.settings import Count, Iterations, Number, Section

_CHUNK_BYTES = 8 << 20
"""Larger than the cache, so that the neighbours solved twice at each edge are a small share."""


class Settings(Section):
    """After alignment, re-estimates each bin with the activity of its neighbours."""

    iterations: Iterations = Field(4, description="rounds of iterative projection")
    neighbors: Count = Field(4, ge=0, le=256, description="bins on each side that share a variance")
    floor: Number = Field(1e-3, ge=1e-6, le=1, description="least variance, against the mean")


def refine(mixture: Mixture, demixing: Array, settings: Settings) -> Array:
    """Improve aligned matrices (bin, N, N) on the whitened data."""
    bins, sources, frames = mixture.whitened.shape
    reach = settings.neighbors

    def solve(part: slice) -> Array:
        wider = slice(max(0, part.start - reach), part.stop + reach)
        moments = pack(mixture.whitened[wider])
        rows = np.array(demixing[wider], np.complex64, order="F")
        inverse = np.asfortranarray(invert(demixing[wider]), np.complex64)
        for _ in range(settings.iterations):
            powers = output_powers(coefficients(rows), moments)
            powers *= (1 / (frame_means(powers) * (2 * reach + 1)))[..., None]
            variances = moving_sum(powers, reach)
            variances += settings.floor
            project(rows, inverse, unpack(weighted_means(1 / variances, moments)))
        return rows[part.start - wider.start : part.stop - wider.start]

    parts = chunks(bins, 4 * sources**2 * frames, _CHUNK_BYTES)
    return np.concatenate(map_threads(solve, parts))
