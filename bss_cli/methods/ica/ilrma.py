"""Independent low-rank matrix analysis: each source's variance is a non-negative factorisation.

Kitamura, Ono, Sawada, Kameoka and Saruwatari, "Determined blind source separation unifying
independent vector analysis and nonnegative matrix factorization", IEEE/ACM TASLP, 2016.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.stft import power
from bss_cli.dsp.threads import map_threads
from bss_cli.methods.ica.coupled import Coupled, start_coupled
from bss_cli.methods.ica.estimate import Estimate
from bss_cli.settings import Count, Iterations, MethodSettings

_FLOOR = 1e-6
"""Of a bin's variance: what float32 can resolve."""


class Settings(MethodSettings):
    """ILRMA: a low-rank spectrogram model per source, which aligns the bins as it goes."""

    method: str = "ilrma"
    iterations: Iterations = Field(50, description="rounds of model update and projection")
    bases: Count = Field(2, ge=1, le=128, description="spectral shapes per source")
    seed: Count = Field(0, ge=0, description="for the model's random start")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """Matrices for all bins together."""
    from bss_cli.dsp import ica_kernels

    state = start_coupled(mixture, start)
    bins, sources, frames = mixture.whitened.shape
    random = np.random.default_rng(settings.seed)
    gains = random.uniform(0.1, 1, (sources, settings.bases, frames)).astype(np.float32)
    gains = np.pad(gains, ((0, 0), (0, 0), (0, state.data.shape[3] - frames)))
    shapes = random.uniform(0.1, 1, (bins, sources, settings.bases)).astype(np.float32)

    def fit(band: slice) -> Array:
        sums = np.zeros((2, *gains.shape), np.float32)
        ica_kernels.fit_shapes(state.data[band], rows[band], shapes[band], gains, sums)
        return sums

    def covariances(band: slice, packed: Array) -> None:
        ica_kernels.low_rank_covariances(state.data[band], shapes[band], gains, packed)

    for done in range(settings.iterations):
        variances = _normalize(state)
        np.maximum(shapes / (variances if done else 1), _FLOOR, out=shapes)
        rows = np.ascontiguousarray(state.demixing)
        rise, fall = np.sum(map_threads(fit, state.bands), axis=0)
        gains[..., :frames] = np.maximum(gains * np.sqrt(rise / (fall + TINY)), _FLOOR)[
            ..., :frames
        ]
        state.project(covariances)
    return state.estimate()


def _normalize(state: Coupled) -> Array:
    """Scale every output to unit variance, which float32 needs; return the old variances."""
    variances: Array = power(state.demixing).sum(axis=2, keepdims=True) + TINY
    state.demixing *= 1 / np.sqrt(variances)
    state.inverse *= np.sqrt(variances).swapaxes(1, 2)
    return variances
