"""Independent low-rank matrix analysis: each source's variance is a non-negative factorisation.

Kitamura, Ono, Sawada, Kameoka and Saruwatari, "Determined blind source separation unifying
independent vector analysis and nonnegative matrix factorization", IEEE/ACM TASLP, 2016.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.iterative_projection import project
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import (
    ONE,
    POWER_FLOOR,
    ZERO,
    padded_zeros,
    power_at,
    separate,
    squared,
)
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Count, Iterations, MethodSettings
from bss_cli.methods.ica.coupled import Band, iterate, start_bands
from bss_cli.methods.ica.estimate import Estimate

_FLOOR = 1e-6
"""The lower bound of the NMF factors, relative to a bin's variance. Smaller values would be lost in
float32 rounding."""
_LEAST_VARIANCE = np.float32(1e-13)


class Settings(MethodSettings):
    """ILRMA: models each source's spectrogram by NMF, which keeps its bins aligned."""

    method: str = "ilrma"
    iterations: Iterations = Field(
        50,
        description="number of iterations, each of which updates the NMF model and the demixing "
        "matrices",
    )
    bases: Count = Field(
        2, ge=1, le=128, description="number of NMF bases (spectral shapes) per source"
    )
    seed: Count = Field(0, ge=0, description="seed for the random initialisation of the NMF model")


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """Estimate the demixing matrices of all bins jointly."""
    bands, (bins, sources, frames) = start_bands(mixture, start), mixture.whitened.shape
    random = np.random.default_rng(settings.seed)
    gains = padded_zeros(sources, settings.bases, frames)
    gains[..., :frames] = random.uniform(0.1, 1, (sources, settings.bases, frames))
    shapes = random.uniform(0.1, 1, (bins, sources, settings.bases)).astype(np.float32)

    def sweep(band: Band, projects: bool) -> Array:
        sums = padded_zeros(2, *gains.shape)
        state = band.data, frames, band.demixing, band.inverse
        _sweep(*state, shapes[band.bins], gains, projects, sums, band.planes, band.scratch)
        return sums

    def update(projects: bool = True) -> None:
        rise, fall = np.sum(map_threads(lambda band: sweep(band, projects), bands), axis=0)
        updated = np.maximum(gains * np.sqrt(rise / (fall + TINY)), _FLOOR)
        gains[..., :frames] = updated[..., :frames]

    update(projects=False)
    return iterate(bands, settings.iterations, update)


@compiled
def _sweep(
    data: Array,
    frames: int,
    demixing: Array,
    inverse: Array,
    shapes: Array,
    gains: Array,
    projects: bool,
    sums: Array,
    planes: Array,
    scratch: Array,
) -> None:
    """Update each bin's demixing by iterative projection, and then its NMF bases.

    `shapes` (bin, N, basis) holds the bases, and `gains` (N, basis, frame) their activations.
    `sums` (2, N, basis, frame) accumulates the numerator and denominator for updating `gains`.
    """
    y, powers, precisions = planes[0], planes[1, 0], planes[1, 1]
    for f in range(len(data)):
        if projects:
            _precisions(shapes[f], gains, precisions)
            project(data[f], frames, precisions, demixing[f], inverse[f], scratch)
        for n in range(len(gains)):
            variance = _normalize(demixing[f], inverse[f], n)
            if projects:
                for k in range(shapes.shape[2]):
                    shapes[f, n, k] = max(shapes[f, n, k] / variance, _FLOOR)
        separate(data[f], demixing[f], y)
        for n in range(len(gains)):
            for t in range(powers.shape[1]):
                powers[n, t] = max(power_at(y, n, t), POWER_FLOOR)
        _fit(powers, shapes[f], gains, precisions, sums)


def _normalize(rows: Array, inverse: Array, n: int) -> float:
    """Scale output n to unit variance, to stay in float32's range; return its old variance."""
    variance = TINY
    for m in range(len(rows)):
        variance += squared(rows[n, m])
    deviation = np.sqrt(variance)
    for m in range(len(rows)):
        rows[n, m] *= 1 / deviation
        inverse[m, n] *= deviation
    return variance


def _fit(powers: Array, shapes: Array, gains: Array, p: Array, sums: Array) -> None:
    """The multiplicative NMF update of one bin. `p` is scratch space for 1 / variance."""
    size, bases, frames = gains.shape
    _precisions(shapes, gains, p)
    for n in range(size):
        for k in range(bases):
            rise = fall = ZERO
            for t in range(frames):
                rise += gains[n, k, t] * p[n, t] * p[n, t] * powers[n, t]
                fall += gains[n, k, t] * p[n, t]
            shapes[n, k] = max(shapes[n, k] * np.sqrt(rise / (fall + np.float32(TINY))), _FLOOR)
    _precisions(shapes, gains, p)
    for n in range(size):
        for k in range(bases):
            shape = shapes[n, k]
            for t in range(frames):
                precision, power = p[n, t], powers[n, t]
                sums[0, n, k, t] += shape * precision * precision * power
                sums[1, n, k, t] += shape * precision


def _precisions(shapes: Array, gains: Array, precisions: Array) -> None:
    """Set `precisions` (N, frame) to the inverse of the NMF model's variances.

    The variances are the product of `shapes` (N, basis) and `gains` (N, basis, frame).
    """
    size, bases, frames = gains.shape
    for n in range(size):
        if bases == 2:  # fast path for the default number of bases
            a, b = shapes[n, 0], shapes[n, 1]
            for t in range(frames):
                precisions[n, t] = ONE / (a * gains[n, 0, t] + b * gains[n, 1, t] + _LEAST_VARIANCE)
            continue
        precisions[n].fill(_LEAST_VARIANCE)
        for k in range(bases):
            a = shapes[n, k]
            for t in range(frames):
                precisions[n, t] += a * gains[n, k, t]
        for t in range(frames):
            precisions[n, t] = ONE / precisions[n, t]
