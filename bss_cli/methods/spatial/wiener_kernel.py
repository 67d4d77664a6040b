"""The multichannel Wiener filter as a kernel: matrix work at every time-frequency point.

Each frame of each band is processed from input to output while it is in the CPU cache. The module
`folded` describes the layout of the vectors and matrices.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.planes import ZERO
from bss_cli.core.jit import compiled
from bss_cli.methods.spatial.folded import dot, invert, multiply, outer, trace, whiten

_FAINT = 0.01
"""A source is skipped in a frame's higher bins if two values are both below this: its prior, and
its fraction of the power in the lower bins."""


@compiled
def filter_frames(
    spectra: Array,  # (signal, M, frame, bin); the first signal sets the filter for all
    priors: Array,  # (frame, N, bin), or (frame, N, 1) if all bins share them
    # From `whitening` to `tones`, the first axis of each array indexes the band of bins.
    whitening: Array,
    covariances: Array,
    inverses: Array,
    noise: Array,
    responses: Array,
    tones: Array,
    gains: Array,  # (output, N + 1)
    signs: Array,  # table of random signs for the room tone
    shifts: Array,  # (frame, output), start offsets into `signs`
    updates: Array,  # (frame,)
    reach: int,
    lower_bands: int,
    outputs: Array,  # (signal, output, frame, bin)
    totals: Array,  # (frame, N), zeros; this and the rest are scratch space
    classes: Array,
    shares: Array,
    variances: Array,
    matrices: Array,
    whitened: Array,
    vectors: Array,
    numbers: Array,
) -> None:
    """Set the `outputs`; see `WienerFilter`."""
    x, target, weights, width = whitened[0], vectors[0], vectors[1], noise.shape[1]
    precision, moments = matrices[0], matrices[1]
    for band in range(len(noise)):
        first = band * width
        for f in range(width):
            variances[-1, f] = noise[band, f]
        for t in range(len(priors)):
            for s in range(len(spectra)):
                whiten(spectra[s], t, first, whitening[band], target, whitened[s])
            sounding = classes[: _read_priors(priors[t], first, shares, classes)]
            if band >= lower_bands:
                sounding = sounding[: _keep_heard(priors[t], totals[t], sounding)]
            _start_variances(x, inverses[band], shares, sounding[:-1], variances, moments, numbers)
            own, count = covariances[band], updates[t]
            _fit_variances(x, own, variances, sounding, count, reach, matrices, vectors, numbers)
            if band < lower_bands:
                _add_up(variances, sounding[:-1], totals[t])
            for k in range(len(gains)):
                _target(responses[band, k], variances, gains[k], sounding, target)
                multiply(precision, target, weights)
                _output_power(weights, target, x, numbers)
                _fill(x, numbers[2], tones[band, k], signs[shifts[t, k] + first :], weights)
                for s in range(len(spectra)):
                    _weigh(weights, whitened[s], numbers, outputs[s, k, t, first : first + width])


def _read_priors(priors: Array, first: int, shares: Array, classes: Array) -> int:
    """Copy one frame's priors for the band that starts at bin `first` into `shares`.

    Also write the indices of the sources with a non-zero prior into `classes`, followed by the
    index of the noise. Return the number of indices written.
    """
    count = 0
    for n in range(len(priors)):
        if priors[n, 0]:
            classes[count] = n
            count += 1
            shares[n].fill(priors[n, 0])
            row = priors[n, first : first + shares.shape[1]]
            for f in range(len(row)):
                shares[n, f] = row[f]
    classes[count] = len(priors)
    return count + 1


def _add_up(variances: Array, sources: Array, totals: Array) -> None:
    for n in sources:
        total = ZERO
        for f in range(variances.shape[1]):
            total += variances[n, f]
        totals[n] += total


def _keep_heard(priors: Array, totals: Array, sounding: Array) -> int:
    """Remove the silent sources from the index list `sounding`, in place; return its new length.

    This saves time: usually only one person speaks, and one source takes half the work to filter.
    """
    count, least = 0, ZERO
    for total in totals:
        least += np.float32(_FAINT) * total
    for n in sounding:
        if n == len(totals) or priors[n, 0] > _FAINT or totals[n] >= least:
            sounding[count] = n
            count += 1
    return count


def _start_variances(
    x: Array,
    inverses: Array,
    priors: Array,
    sources: Array,
    variances: Array,
    moments: Array,
    numbers: Array,
) -> None:
    """Initialise the source variances of one frame by dividing its power among the sources.

    Half of the power is divided by the priors, and half by spatial (cACGMM) masks. The masks let a
    source with a low prior start high if it is clearly present, since a later update can raise a
    variance only about M-fold. With det R = 1, a mask is proportional to prior / (xᴴR⁻¹x)^M.
    """
    _, size, bins = x.shape
    power, nearest, total = numbers[0], numbers[1], numbers[2]
    nearest.fill(1e30)
    total.fill(1e-30)
    dot(x, x, power)
    outer(x, moments)
    for n in sources:
        trace(inverses[n], moments, variances[n])
        for f in range(bins):
            variances[n, f] = max(variances[n, f], np.float32(1e-30))
            nearest[f] = min(nearest[f], variances[n, f])
    ratio = moments[0, 0]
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
    updates: int,
    reach: int,
    matrices: Array,
    vectors: Array,
    numbers: Array,
) -> None:
    """Fit one frame's variances, all but the noise's, and leave P = (Σ v·R)⁻¹ in `matrices[0]`.

    The multiplicative update is v ← v · xᴴPRPx / tr(PR).
    """
    bins, precision, moments = x.shape[2], matrices[0], matrices[1]
    solved, scratch, heard, expected = vectors[0], vectors[1], numbers[0], numbers[1]
    for update in range(updates + 1):
        _mix(covariances, variances, sounding, precision)
        invert(precision, scratch, heard)
        if update == updates or len(sounding) == 1:
            return
        multiply(precision, x, solved)
        outer(solved, moments)
        for n in sounding[:-1]:
            trace(moments, covariances[n], heard)
            trace(precision, covariances[n], expected)
            for f in range(bins):
                # The floor keeps a variance out of the denormal numbers, which are slow.
                floor = np.float32(1e-6) * variances[-1, f]
                variances[n, f] = max(variances[n, f] * heard[f] / expected[f], floor)
            if reach:
                _smooth(variances[n], reach, heard, expected)


def _smooth(variances: Array, reach: int, sums: Array, scratch: Array) -> None:
    """Move the variances (bin,) halfway to their mean over about `reach` bins on either side.

    A variance estimated from one point is noisy, and a voice's harmonic spans many bins.
    """
    bins, shift = len(variances), 1
    for f in range(bins):
        sums[f] = variances[f]
    while shift <= min(reach, bins):  # each round makes the sums three times as wide
        for f in range(bins):
            scratch[f] = sums[f]
        higher, ahead = scratch[shift:], sums[shift:]
        for f in range(bins - shift):
            sums[f] += higher[f]
        for f in range(bins - shift):
            ahead[f] += scratch[f]
        for f in range(shift):
            sums[f] += scratch[f]
            sums[bins - 1 - f] += scratch[bins - 1 - f]
        shift *= 3
    scale = np.float32(1) / np.float32(shift)
    for f in range(bins):
        variances[f] = np.float32(0.5) * (variances[f] + scale * sums[f])


def _mix(covariances: Array, variances: Array, sounding: Array, mixture: Array) -> None:
    """Set `mixture` to the sum of variance times covariance over the sources that are sounding."""
    size, _, bins = mixture.shape
    mixture.fill(0)
    for n in sounding:
        for i in range(size):
            for j in range(size):
                for f in range(bins):
                    mixture[i, j, f] += variances[n, f] * covariances[n, i, j, f]


def _target(responses: Array, variances: Array, gains: Array, sounding: Array, out: Array) -> None:
    """Set `out` to the cross-covariance between the mixture and the wanted output signal.

    It is the sum of gain · variance · response over the active sources.
    """
    out.fill(0)
    for n in sounding:
        if gains[n]:
            for part in range(2):
                for i in range(out.shape[1]):
                    for f in range(out.shape[2]):
                        out[part, i, f] += gains[n] * variances[n, f] * responses[n, part, i, f]


def _output_power(weights: Array, target: Array, x: Array, numbers: Array) -> None:
    """Store the power that the model predicts for one output, per bin, in `numbers[2]`.

    If the filtered signal is weaker than predicted across the band, the prediction is scaled down.
    This is needed because a silent talker's variance is still too high after a few updates.
    """
    real, imag, expected = numbers[0], numbers[1], numbers[2]
    dot(weights, target, expected)
    _product(weights, x, real, imag)
    total = ZERO
    for f in range(len(expected)):
        power = real[f] * real[f] + imag[f] * imag[f]
        total += min(power / max(expected[f], np.float32(1e-30)), np.float32(4))
    scale = min(total / np.float32(len(expected)), np.float32(1))
    for f in range(len(expected)):
        expected[f] *= scale


def _fill(x: Array, power: Array, tone: Array, signs: Array, weights: Array) -> None:
    """Adjust the filter `weights` to add noise wherever the output `power` is below `tone`.

    `tone` is the power of the room's background noise. While another talker speaks, the Wiener
    filter removes that background too, so its level would pump. The added noise is the first
    channel, normalised in magnitude and multiplied by random `signs`.
    """
    for f in range(len(tone)):
        heard = x[0, 0, f] * x[0, 0, f] + x[1, 0, f] * x[1, 0, f] + np.float32(1e-24)
        weights[0, 0, f] += signs[f] * np.sqrt(max(tone[f] - power[f], ZERO) / heard)


def _weigh(weights: Array, x: Array, numbers: Array, output: Array) -> None:
    """Set the complex `output` to weightsᴴ·x."""
    real, imag = numbers[0], numbers[1]
    _product(weights, x, real, imag)
    for f in range(len(output)):
        output[f] = complex(real[f], imag[f])


def _product(weights: Array, x: Array, real: Array, imag: Array) -> None:
    """Set `real` and `imag` to the parts of weightsᴴ·x."""
    dot(weights, x, real)
    imag.fill(0)
    for i in range(x.shape[1]):
        for f in range(len(imag)):
            imag[f] += weights[0, i, f] * x[1, i, f] - weights[1, i, f] * x[0, i, f]
