"""Independent vector analysis by the auxiliary-function method.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import coefficients, unpack
from bss_cli.dsp.threads import map_threads
from bss_cli.ica.coupled import Band, joined, split_bands
from bss_cli.ica.estimate import Estimate
from bss_cli.settings import Iterations, MethodSettings


class Settings(MethodSettings):
    """AuxIVA: all bins of a source share one variance per frame, which aligns them as it goes."""

    method: str = "auxiva"
    iterations: Iterations = Field(50, description="rounds of iterative projection")
    model: Literal["laplace", "gauss"] = Field("laplace", description="the sources' distribution")


def estimate(mixture: Mixture, settings: Settings) -> Estimate:
    """Matrices for all bins together."""
    bands = split_bands(mixture)
    bins, _, frames = mixture.whitened.shape

    def frame_powers(band: Band) -> Array:
        """The band's share of each source's power, (N, frame), as one matrix product."""
        weights = coefficients(band.unmixing).swapaxes(0, 1).reshape(band.unmixing.shape[1], -1)
        return np.asarray(weights @ band.moments.reshape(-1, frames))

    def update(band: Band) -> Array:
        packed = band.moments.reshape(-1, frames) @ weights.T
        band.project(unpack(packed.reshape(*band.moments.shape[:2], -1).swapaxes(1, 2)))
        return frame_powers(band)

    shares = map_threads(frame_powers, bands)
    for _ in range(settings.iterations):
        variances = np.sum(shares, axis=0) / bins
        variances = np.maximum(variances / (variances.mean(axis=1, keepdims=True) + TINY), 1e-7)
        weights = 1 / (frames * (np.sqrt(variances) if settings.model == "laplace" else variances))
        shares = map_threads(update, bands)
    return joined(bands)
