"""Independent vector analysis by the auxiliary-function method.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.iterative_projection import project
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import POWER_FLOOR, padded_zeros, power_at, separate
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Iterations, MethodSettings
from bss_cli.methods.ica.coupled import Band, iterate, start_bands
from bss_cli.methods.ica.estimate import Estimate


class Settings(MethodSettings):
    """AuxIVA: a source's bins share one variance per frame, which keeps them aligned."""

    method: str = "auxiva"
    iterations: Iterations = Field(50, description="number of iterative projection (IP) updates")
    model: Literal["laplace", "gauss"] = Field(
        "laplace", description="the distribution assumed for the sources"
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """Estimate the demixing matrices of all bins jointly."""
    bands, frames = start_bands(mixture, start), mixture.whitened.shape[2]

    def sweep(band: Band, weights: Array) -> Array:
        powers = padded_zeros(*mixture.whitened.shape[1:])
        state = band.data, frames, band.demixing, band.inverse
        _sweep(*state, weights, powers, band.planes[0], band.scratch)
        return powers

    def update(weights: Array) -> Array:
        """Update the demixing by iterative projection, and return the next weights (N, frame).

        If `weights` is empty, the demixing is left unchanged and only the weights are computed.
        """
        variances = np.sum(map_threads(lambda band: sweep(band, weights), bands), axis=0)
        means = variances[:, :frames].mean(axis=1, keepdims=True)
        variances = np.maximum(variances / (means + TINY), 1e-7)
        return np.asarray(1 / (np.sqrt(variances) if settings.model == "laplace" else variances))

    weights = update(np.empty((0, 0), np.float32))
    return iterate(bands, settings.iterations, lambda: np.copyto(weights, update(weights)))


@compiled
def _sweep(
    data: Array,
    frames: int,
    demixing: Array,
    inverse: Array,
    weights: Array,
    powers: Array,
    y: Array,
    scratch: Array,
) -> None:
    """Update each bin by iterative projection, and add its output powers to `powers`.

    `powers` is (N, frame). The update is skipped if `weights` is empty.
    """
    for f in range(len(data)):
        if len(weights):
            project(data[f], frames, weights, demixing[f], inverse[f], scratch)
        separate(data[f], demixing[f], y)
        for n in range(len(powers)):
            for t in range(powers.shape[1]):
                powers[n, t] += max(power_at(y, n, t), POWER_FLOOR)
