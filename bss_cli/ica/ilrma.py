"""Independent low-rank matrix analysis: each source's variance is a non-negative factorisation.

Kitamura, Ono, Sawada, Kameoka and Saruwatari, "Determined blind source separation unifying
independent vector analysis and nonnegative matrix factorization", IEEE/ACM TASLP, 2016.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import Field

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import output_powers, weighted_covariances
from bss_cli.dsp.stft import power
from bss_cli.dsp.threads import map_threads
from bss_cli.ica.coupled import Band, joined, split_bands
from bss_cli.ica.estimate import Estimate
from bss_cli.settings import Count, Iterations, MethodSettings

_FLOOR = 1e-6
"""Of a bin's variance: what float32 moments can resolve."""


class Settings(MethodSettings):
    """ILRMA: a low-rank spectrogram model per source, which aligns the bins as it goes."""

    method: str = "ilrma"
    iterations: Iterations = Field(50, description="rounds of model update and projection")
    bases: Count = Field(2, ge=1, le=128, description="spectral shapes per source")
    seed: Count = Field(0, ge=0, description="for the model's random start")


@dataclass
class _Model:
    """One band's part of the model."""

    band: Band
    shapes: Array  # (bin, N, basis)
    powers: Array  # (bin, N, frame)


def estimate(mixture: Mixture, settings: Settings) -> Estimate:
    """Matrices for all bins together."""
    _, sources, frames = mixture.whitened.shape
    random = np.random.default_rng(settings.seed)
    gains = random.uniform(0.1, 1, (sources, settings.bases, frames)).astype(np.float32)

    def start(band: Band) -> _Model:
        shapes = random.uniform(0.1, 1, (len(band.moments), sources, settings.bases))
        return _Model(band, shapes.astype(np.float32), _normalized_powers(band)[0])

    models = [start(band) for band in split_bands(mixture)]
    for _ in range(settings.iterations):
        rise, fall = np.sum(map_threads(partial(_fit_shapes, gains=gains), models), axis=0)
        gains *= np.sqrt(rise / (fall + TINY))
        np.maximum(gains, _FLOOR, out=gains)
        map_threads(partial(_project, gains=gains), models)
    return joined([model.band for model in models])


def _precisions(shapes: Array, gains: Array) -> Array:
    """One over the modelled variance: shapes (bin, N, basis) -> (bin, N, frame)."""
    variances = np.empty((*shapes.shape[:2], gains.shape[2]), np.float32)
    np.matmul(shapes.swapaxes(0, 1), gains, out=variances.swapaxes(0, 1))
    return np.divide(1, variances, out=variances)


def _fit_shapes(model: _Model, gains: Array) -> Array:
    """Update the band's shapes; return its share of both sums in the gains' update."""

    def residuals() -> tuple[Array, Array]:
        precisions = _precisions(model.shapes, gains)
        excess = model.powers * precisions
        excess *= precisions
        return excess.swapaxes(0, 1), precisions.swapaxes(0, 1)

    rise, fall = (terms @ gains.swapaxes(1, 2) for terms in residuals())
    model.shapes *= np.sqrt(rise / (fall + TINY)).swapaxes(0, 1)
    np.maximum(model.shapes, _FLOOR, out=model.shapes)
    return np.stack([model.shapes.transpose(1, 2, 0) @ terms for terms in residuals()])


def _project(model: _Model, gains: Array) -> None:
    band = model.band
    band.project(weighted_covariances(_precisions(model.shapes, gains), band.moments))
    model.powers, levels = _normalized_powers(band)
    model.shapes /= levels


def _normalized_powers(band: Band) -> tuple[Array, Array]:
    """Scale every output to unit variance, which float32 needs; also return the old variances."""
    levels = power(band.unmixing).sum(axis=2, keepdims=True) + TINY
    band.unmixing *= 1 / np.sqrt(levels)
    band.inverse *= np.sqrt(levels).swapaxes(1, 2)
    return output_powers(band.unmixing, band.moments, _FLOOR), levels
