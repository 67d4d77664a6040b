"""A compiled kernel for the scatter matrices from which spatial covariances are estimated."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.planes import padded_zeros
from bss_cli.core.jit import compiled
from bss_cli.methods.spatial.folded import dot, multiply, outer, whiten


def scatters(
    spectra: Array, whitening: Array, floor: Array, weights: Array, inverses: Array | None = None
) -> Array:
    """For each source position, sum weight · x·xᴴ / (power + floor) over the frames.

    x is the whitened vector of `spectra` (M, frame, bin) at one time-frequency point, and power is
    its mean over the channels. `weights` is (frame, position). `whitening`, `floor` and the result
    (band, position, M, M, bin) use the banded layout of the module `folded`.

    `inverses` may hold the inverses of earlier covariance estimates R, shaped like the result. Each
    point is then also weighted by √(xᴴx / xᴴR⁻¹x). This is half a step towards Tyler's robust
    estimator. Without it, a trace of another talker in R would later capture that talker's words. A
    full step would also reject the wanted talker's movements and reverberation.
    """
    (bands, width), size = floor.shape, len(spectra)
    sums = padded_zeros(bands, weights.shape[1], size, size, width)
    inverses = sums[:0] if inverses is None else np.ascontiguousarray(inverses)
    vectors, moments = padded_zeros(2, 2, size, width), padded_zeros(size, size, width)
    numbers = padded_zeros(weights.shape[1] + 2, width)
    weights = np.ascontiguousarray(weights, np.float32)
    _add(spectra, whitening, floor, weights, inverses, sums, vectors, moments, numbers)
    return sums


@compiled
def _add(
    spectra: Array,
    whitening: Array,
    floor: Array,
    weights: Array,
    inverses: Array,
    sums: Array,
    vectors: Array,
    moments: Array,
    numbers: Array,
) -> None:
    bands, classes, size, _, width = sums.shape
    x, scales, power, form = vectors[0], numbers[2:], numbers[0], numbers[1]
    for band in range(bands):
        for t in range(len(weights)):
            whiten(spectra, t, band * width, whitening[band], vectors[1], x)
            dot(x, x, power)
            for k in range(classes):
                weight, scale = weights[t, k], scales[k]
                for f in range(width):
                    scale[f] = weight / (power[f] / np.float32(size) + floor[band, f])
                if len(inverses):
                    multiply(inverses[band, k], x, vectors[1])
                    dot(x, vectors[1], form)
                    for f in range(width):
                        scale[f] *= np.sqrt(power[f] / max(form[f], np.float32(1e-30)))
            outer(x, moments)
            for k in range(classes):
                for i in range(size):
                    for j in range(size):
                        for f in range(width):
                            sums[band, k, i, j, f] += scales[k, f] * moments[i, j, f]
