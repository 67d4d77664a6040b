"""Independent vector analysis by the auxiliary-function method.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import coefficients, pack
from bss_cli.dsp.threads import map_threads
from bss_cli.methods.ica.coupled import start_coupled
from bss_cli.methods.ica.estimate import Estimate
from bss_cli.settings import Iterations, MethodSettings


class Settings(MethodSettings):
    """AuxIVA: all bins of a source share one variance per frame, which aligns them as it goes."""

    method: str = "auxiva"
    iterations: Iterations = Field(50, description="rounds of iterative projection")
    model: Literal["laplace", "gauss"] = Field("laplace", description="the sources' distribution")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """Matrices for all bins together."""
    state = start_coupled(mixture, start, _by_frame)
    bins, sources, frames = mixture.whitened.shape

    # All bins share their weights, so each pass is one matrix product per band. Unlike `@`,
    # np.dot lets other threads run even when its result is small.
    def frame_powers(band: tuple[slice, Array]) -> Array:
        part, moments = band
        rows = packed_rows[part].swapaxes(0, 1).reshape(sources, -1)
        return np.asarray(np.dot(moments, rows.T).T)

    def covariances(band: tuple[slice, Array]) -> Array:
        return np.asarray(np.dot(weights, band[1]).reshape(sources, -1, sources**2).swapaxes(0, 1))

    for _ in range(settings.iterations):
        packed_rows = coefficients(state.demixing)
        variances = np.sum(map_threads(frame_powers, state.bands), axis=0) / bins
        variances = np.maximum(variances / (variances.mean(axis=1, keepdims=True) + TINY), 1e-7)
        weights = 1 / (frames * (np.sqrt(variances) if settings.model == "laplace" else variances))
        state.project(map_threads(covariances, state.bands))
    return state.estimate()


def _by_frame(whitened: Array) -> Array:
    """Moments as (frame, bin · N²): BLAS streams a few long rows faster than many short ones."""
    return np.ascontiguousarray(pack(whitened).reshape(-1, whitened.shape[2]).T)
