"""The full-rank model's kernel: matrix work at every time-frequency point.

The bin is the last axis and the innermost loop, so the compiler vectorises each line. Vectors are
(2, M, bin): the real parts, then the imaginary ones. A Hermitian matrix H is folded into a real one
(M, M, bin), with Re H[i, j] at [i, j] and Im H[i, j] at [j, i], for i ≥ j.
"""

from collections.abc import Sequence

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.planes import padded_zeros
from bss_cli.jit.compiled import compiled


def _mix(covariances: Array, variances: Array, sounding: Array, mixture: Array) -> None:
    """Set `mixture` to the sum of variance times covariance over the sources that are sounding."""
    size, _, bins = mixture.shape
    mixture.fill(0)
    for n in sounding:
        for i in range(size):
            for j in range(size):
                for f in range(bins):
                    mixture[i, j, f] += variances[n, f] * covariances[n, i, j, f]


def _invert(matrix: Array, column: Array, scale: Array) -> None:
    """Invert a positive definite matrix in place, by the symmetric sweep operator.

    `column` and `scale` are scratch space for a vector and a number.
    """
    size, _, bins = matrix.shape
    real, imag = column[0], column[1]
    for k in range(size):
        for f in range(bins):
            scale[f] = np.float32(1) / matrix[k, k, f]
        for i in range(size):
            row, col, sign = max(i, k), min(i, k), np.float32(1 if i > k else -1)
            for f in range(bins):
                real[i, f] = matrix[row, col, f]
            for f in range(bins):
                imag[i, f] = sign * matrix[col, row, f]
        for i in range(size):
            if i == k:
                continue
            for f in range(bins):
                matrix[i, i, f] -= (real[i, f] * real[i, f] + imag[i, f] * imag[i, f]) * scale[f]
            for j in range(i):
                if j == k:
                    continue
                for f in range(bins):
                    matrix[i, j, f] -= (real[i, f] * real[j, f] + imag[i, f] * imag[j, f]) * scale[
                        f
                    ]
                for f in range(bins):
                    matrix[j, i, f] -= (imag[i, f] * real[j, f] - real[i, f] * imag[j, f]) * scale[
                        f
                    ]
            for f in range(bins):
                matrix[i, k, f] *= scale[f]
            for f in range(bins):
                matrix[k, i, f] *= scale[f]
        for f in range(bins):
            matrix[k, k, f] = -scale[f]
    for i in range(size):  # the sweeps leave minus the inverse
        for j in range(size):
            for f in range(bins):
                matrix[i, j, f] = -matrix[i, j, f]


def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    """Set `product` to matrix times vector."""
    size, _, bins = matrix.shape
    real, imag = vector[0], vector[1]
    product.fill(0)
    for i in range(size):
        for j in range(size):
            row, col, sign = max(i, j), min(i, j), np.float32((i > j) - (i < j))
            a, b = matrix[row, col], matrix[col, row]
            for f in range(bins):
                product[0, i, f] += a[f] * real[j, f] - sign * b[f] * imag[j, f]
            for f in range(bins):
                product[1, i, f] += a[f] * imag[j, f] + sign * b[f] * real[j, f]


def _dot(left: Array, right: Array, result: Array) -> None:
    """Set `result` to the real part of leftᴴ·right."""
    result.fill(0)
    for part in range(2):
        for i in range(left.shape[1]):
            for f in range(len(result)):
                result[f] += left[part, i, f] * right[part, i, f]


def _trace(left: Array, right: Array, result: Array) -> None:
    """Set `result` to the trace of the product of two Hermitian matrices."""
    size, _, bins = left.shape
    result.fill(0)
    for i in range(size):
        for j in range(size):
            times = np.float32(1 if i == j else 2)
            for f in range(bins):
                result[f] += times * left[i, j, f] * right[i, j, f]


def _start_variances(
    x: Array,
    inverses: Array,
    priors: Array,
    sources: Array,
    variances: Array,
    scratch: Array,
    numbers: Array,
) -> None:
    """Share one frame's power out, half by the priors and half by the cACGMM's masks.

    An update can multiply a variance by about M only, so a source that is unlikely but clearly
    there needs this start. With det R = 1, its mask is in proportion to prior / (xᴴR⁻¹x)^M.
    """
    _, size, bins = x.shape
    power, nearest, total = numbers[0], numbers[1], numbers[2]
    nearest.fill(1e30)
    total.fill(1e-30)
    _dot(x, x, power)
    for n in sources:
        _multiply(inverses[n], x, scratch)
        _dot(x, scratch, variances[n])
        for f in range(bins):
            variances[n, f] = max(variances[n, f], np.float32(1e-30))
            nearest[f] = min(nearest[f], variances[n, f])
    ratio = scratch[0, 0]
    for n in sources:
        for f in range(bins):
            ratio[f] = nearest[f] / variances[n, f]
        for f in range(bins):
            variances[n, f] = priors[n, f]
        for _ in range(size):
            for f in range(bins):
                variances[n, f] = max(variances[n, f] * ratio[f], np.float32(1e-12))
        for f in range(bins):
            total[f] += variances[n, f]
    for n in sources:
        for f in range(bins):
            share = variances[n, f] / total[f] + priors[n, f]
            variances[n, f] = share * power[f] / np.float32(2 * size)


def _fit_variances(
    x: Array,
    covariances: Array,
    variances: Array,
    sounding: Array,
    iterations: int,
    precision: Array,
    vectors: Array,
    numbers: Array,
) -> None:
    """Fit one frame's variances, all but the noise's, and leave P = (Σ v·R)⁻¹ in `precision`.

    The multiplicative update is v ← v · xᴴPRPx / tr(PR).
    """
    bins = x.shape[2]
    solved, scratch, heard, expected = vectors[0], vectors[1], numbers[0], numbers[1]
    for iteration in range(iterations + 1):
        _mix(covariances, variances, sounding, precision)
        _invert(precision, scratch, heard)
        if iteration == iterations or len(sounding) == 1:
            return
        _multiply(precision, x, solved)
        for n in sounding[:-1]:
            _multiply(covariances[n], solved, scratch)
            _dot(solved, scratch, heard)
            _trace(precision, covariances[n], expected)
            for f in range(bins):
                # The floor keeps a variance out of the denormal numbers, which are slow.
                floor = np.float32(1e-6) * variances[-1, f]
                variances[n, f] = max(variances[n, f] * heard[f] / expected[f], floor)


def wiener_weights(
    frames: Array, priors: Array, model: Sequence[Array], gains: Array, iterations: int
) -> tuple[Array, Array]:
    """Weights (frame, output, M, bin) and powers (frame, output, bin) for a band of bins.

    `frames` are (frame, 2, M, bin), and `priors` (frame, N, bin). The `model` is the covariances,
    inverses, noise variance and responses that `wiener_filter` prepares.
    """
    count, _, size, bins = frames.shape
    weights = np.empty((count, len(gains), size, bins), np.complex64)
    powers = np.empty((count, len(gains), bins), np.float32)
    classes = np.empty(gains.shape[1], int)
    variances, precision = padded_zeros(len(classes), bins), padded_zeros(size, size, bins)
    scratch = classes, variances, precision, padded_zeros(2, 2, size, bins), padded_zeros(3, bins)
    covariances, inverses, noise, responses = model
    known = frames, priors, covariances, inverses, noise, responses, gains, iterations
    _weights(*known, weights, powers, *scratch)
    return weights, powers


@compiled
def _weights(
    frames: Array,
    priors: Array,
    covariances: Array,
    inverses: Array,
    noise: Array,
    responses: Array,
    gains: Array,
    iterations: int,
    weights: Array,
    powers: Array,
    classes: Array,
    variances: Array,
    precision: Array,
    vectors: Array,
    numbers: Array,
) -> None:
    count, _, size, bins = frames.shape
    target, row = vectors[0], vectors[1]
    for f in range(bins):
        variances[-1, f] = noise[f]
    for t in range(count):
        x, found = frames[t], 0
        for n in range(len(classes)):
            if n == len(classes) - 1 or priors[t, n, 0]:
                classes[found] = n
                found += 1
        sounding = classes[:found]
        _start_variances(x, inverses, priors[t], sounding[:-1], variances, target, numbers)
        _fit_variances(x, covariances, variances, sounding, iterations, precision, vectors, numbers)
        for k in range(len(gains)):
            _target(responses[k], variances, gains[k], sounding, target)
            _multiply(precision, target, row)
            _dot(row, target, powers[t, k])
            for i in range(size):
                for f in range(bins):
                    weights[t, k, i, f] = complex(row[0, i, f], -row[1, i, f])


def _target(responses: Array, variances: Array, gains: Array, sounding: Array, out: Array) -> None:
    """Set `out` to the covariance of the mixture with one output: Σ gain · variance · response."""
    out.fill(0)
    for n in sounding:
        if gains[n]:
            for part in range(2):
                for i in range(out.shape[1]):
                    for f in range(out.shape[2]):
                        out[part, i, f] += gains[n] * variances[n, f] * responses[n, part, i, f]
