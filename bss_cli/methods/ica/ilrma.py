"""Independent low-rank matrix analysis: each source's variance is a non-negative factorisation.

Kitamura, Ono, Sawada, Kameoka and Saruwatari, "Determined blind source separation unifying
independent vector analysis and nonnegative matrix factorization", IEEE/ACM TASLP, 2016.
"""

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import cache_blocks, coefficients, output_powers, weighted_means
from bss_cli.dsp.stft import power
from bss_cli.dsp.threads import map_threads
from bss_cli.methods.ica.coupled import Coupled, start_coupled
from bss_cli.methods.ica.estimate import Estimate
from bss_cli.settings import Count, Iterations, MethodSettings

_FLOOR = 1e-6
"""Of a bin's variance: what float32 moments can resolve."""


class Settings(MethodSettings):
    """ILRMA: a low-rank spectrogram model per source, which aligns the bins as it goes."""

    method: str = "ilrma"
    iterations: Iterations = Field(50, description="rounds of model update and projection")
    bases: Count = Field(2, ge=1, le=128, description="spectral shapes per source")
    seed: Count = Field(0, ge=0, description="for the model's random start")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """Matrices for all bins together."""
    state = start_coupled(mixture, start)
    bins, sources, frames = mixture.whitened.shape
    random = np.random.default_rng(settings.seed)
    gains = random.uniform(0.1, 1, (sources, settings.bases, frames)).astype(np.float32)
    shapes = random.uniform(0.1, 1, (bins, sources, settings.bases)).astype(np.float32)

    def fit(band: tuple[slice, Array]) -> Array:
        part, moments = band
        rows, own = packed_rows[part], shapes[part]
        shares = [
            _fit_shapes(own[block], gains, output_powers(rows[block], moments[block]))
            for block in cache_blocks(moments)
        ]
        return np.asarray(np.sum(shares, axis=0))

    def covariances(band: tuple[slice, Array]) -> Array:
        part, moments = band
        blocks = cache_blocks(moments)
        return np.concatenate(
            [weighted_means(_precisions(shapes[part][b], gains), moments[b]) for b in blocks]
        )

    for done in range(settings.iterations):
        variances = _normalize(state)
        np.maximum(shapes / (variances if done else 1), _FLOOR, out=shapes)
        packed_rows = coefficients(state.demixing)
        rise, fall = np.sum(map_threads(fit, state.bands), axis=0)
        np.maximum(gains * np.sqrt(rise / (fall + TINY)), _FLOOR, out=gains)
        state.project(map_threads(covariances, state.bands))
    return state.estimate()


def _normalize(state: Coupled) -> Array:
    """Scale every output to unit variance, which float32 needs; return the old variances."""
    variances: Array = power(state.demixing).sum(axis=2, keepdims=True) + TINY
    state.demixing *= 1 / np.sqrt(variances)
    state.inverse *= np.sqrt(variances).swapaxes(1, 2)
    return variances


def _precisions(shapes: Array, gains: Array) -> Array:
    """One over the modelled variance: shapes (bin, N, basis) -> (bin, N, frame)."""
    variances = shapes.swapaxes(0, 1) @ gains
    return np.asarray(np.divide(1, variances, out=variances).swapaxes(0, 1))


def _fit_shapes(shapes: Array, gains: Array, powers: Array) -> Array:
    """Update some bins' shapes in place; return their share of both sums in the gains' update."""

    def residuals() -> tuple[Array, Array]:
        precisions = _precisions(shapes, gains).swapaxes(0, 1)
        excess = precisions * precisions
        excess *= powers.swapaxes(0, 1)
        return excess, precisions

    rise, fall = (terms @ gains.swapaxes(1, 2) for terms in residuals())
    np.maximum(shapes * np.sqrt(rise / (fall + TINY)).swapaxes(0, 1), _FLOOR, out=shapes)
    return np.stack([shapes.transpose(1, 2, 0) @ terms for terms in residuals()])
