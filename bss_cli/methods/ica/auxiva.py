"""Independent vector analysis by the auxiliary-function method.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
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
    from bss_cli.dsp import ica_kernels

    state = start_coupled(mixture, start)

    def powers(band: slice) -> Array:
        return ica_kernels.frame_powers(state.data[band], rows[band])

    def covariances(band: slice, packed: Array) -> None:
        ica_kernels.shared_covariances(state.data[band], weights, packed)

    for _ in range(settings.iterations):
        rows = np.ascontiguousarray(state.demixing)
        variances = np.sum(map_threads(powers, state.bands), axis=0)
        means = variances[:, : state.frames].mean(axis=1, keepdims=True)
        variances = np.maximum(variances / (means + TINY), 1e-7)
        weights = 1 / (np.sqrt(variances) if settings.model == "laplace" else variances)
        state.project(covariances)
    return state.estimate()
