"""The sums that a class's spatial covariance is estimated from, as a kernel."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.planes import ONE, padded_zeros
from bss_cli.core.jit.compiled import compiled
from bss_cli.methods.spatial.folded import dot, whiten


def scatters(spectra: Array, whitening: Array, floor: Array, weights: Array) -> Array:
    """Each class's Σ weight · x·xᴴ / (power + floor) over the frames of spectra (M, frame, bin).

    x is a whitened point, and its power the mean over the channels. `weights` are (frame, class).
    `whitening`, `floor` and the folded sums (band, class, M, M, bin) are in bands.
    """
    (bands, width), size = floor.shape, len(spectra)
    sums = padded_zeros(bands, weights.shape[1], size, size, width)
    scratch = padded_zeros(2, 2, size, width), padded_zeros(2, width)
    _add(spectra, whitening, floor, np.ascontiguousarray(weights, np.float32), sums, *scratch)
    return sums


@compiled
def _add(
    spectra: Array,
    whitening: Array,
    floor: Array,
    weights: Array,
    sums: Array,
    vectors: Array,
    numbers: Array,
) -> None:
    bands, classes, size, _, width = sums.shape
    x, scale, moment = vectors[0], numbers[0], numbers[1]
    real, imag = x[0], x[1]
    for band in range(bands):
        for t in range(len(weights)):
            whiten(spectra, t, band * width, whitening[band], vectors[1], x)
            dot(x, x, scale)
            for f in range(width):
                scale[f] = ONE / (scale[f] / np.float32(size) + floor[band, f])
            for i in range(size):
                for j in range(size):
                    if i >= j:
                        for f in range(width):
                            moment[f] = real[i, f] * real[j, f] + imag[i, f] * imag[j, f]
                    else:
                        for f in range(width):
                            moment[f] = imag[j, f] * real[i, f] - real[j, f] * imag[i, f]
                    for k in range(classes):
                        weight, total = weights[t, k], sums[band, k, i, j]
                        for f in range(width):
                            total[f] += weight * scale[f] * moment[f]
