"""Maximum-likelihood optimisation of the FIR filters, with the likelihood taken in short frames.

Frequency-domain ICA needs frames longer than the reverberation, but in frames that long sources
overlap and few frames are left to learn from. So polish uses two lengths. The outputs y of the
real FIR filters are analysed in 64 ms frames, where they are sparse, and long correction filters d
move leakage back to where it belongs:

    yₙ ← yₙ - dₙₖ * yₖ        yₖ ← yₖ + dₙₖ * yₖ

The sum of the outputs, and with it their scale, stays as it is, so nothing has to be inverted. With
r the local variance of each output, the likelihood's gradient for dₙₖ is the cross-correlation of
yₖ with the signal whose short-time spectrum is Yₙ / rₙ. Preconditioned conjugate gradients drive it
towards zero.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.matrices import product
from bss_cli.core.dsp.planes import squared
from bss_cli.core.dsp.stft import empty_level, moving_sum, power, short_framing
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.jit import compiled
from bss_cli.core.settings import Iterations, Number, Section
from bss_cli.methods.refinement.layout import Layout

_CONVERGED = 0.25
"""Polishing stops once a round improves the likelihood by less than this share of the first round's
improvement."""


class Settings(Section):
    """Optimises the FIR filters directly, by the likelihood of their outputs in short frames."""

    rounds: Iterations = Field(
        3,
        description="maximum number of rounds; each one recomputes the outputs with the current "
        "filters",
    )
    iterations: Iterations = Field(
        3, description="number of conjugate-gradient steps in each round"
    )
    floor: Number = Field(
        1e-3,
        ge=1e-6,
        le=1,
        description="lower bound of an output's variance, relative to the mean total power in the "
        "bin",
    )


def polish(
    audio: Array,
    rate: int,
    filters: Array,
    span: int,
    settings: Settings,
    taper: fir.Taper,
    microphones: Sequence[int] = (),
) -> Array:
    """Improve the demixing `filters` (N, M, tap) on `audio` (sample, M).

    The correction filters have `span` taps, and the returned filters twice as many. `microphones`
    gives each output's reference microphone. Leakage is moved only between outputs with the same
    reference.
    """
    heard_at = np.array(microphones or [0] * len(filters))
    together = heard_at[:, None] == heard_at
    layout = Layout(rate, len(audio), short_framing(rate).frame, span)
    first_gain = 0.0
    for _ in range(settings.rounds):
        corrections, gain = _corrections(fir.apply(filters, audio).T, layout, settings, together)
        demixing = fir.response(filters, 2 * span)
        filters = fir.design(demixing - product(corrections, demixing), taper)
        if gain < _CONVERGED * first_gain:
            break
        first_gain = first_gain or gain
    return filters


def _corrections(
    outputs: Array, layout: Layout, settings: Settings, together: Array
) -> tuple[Array, float]:
    """Estimate the leakage between the `outputs` (N, sample).

    Return matrices (bin, N, N) that map the outputs to the leakage to subtract from each output,
    and the approximate gain in likelihood. Internally, the corrections are FIR filters (pair, tap),
    one for each ordered pair of different outputs.
    """
    sources, span, pairs = range(len(outputs)), layout.span, ~np.eye(len(outputs), dtype=bool)
    surroundings = layout.surroundings(outputs)
    spectra = map_threads(layout.frames, outputs)
    powers = map_threads(power, spectra)
    spectrum = np.sum([own.mean(axis=0) for own in powers], axis=0)
    floor = settings.floor * spectrum + 0.1 * empty_level(spectrum, layout.rate)
    precisions = np.empty((len(outputs), *powers[0].shape), np.float32)
    # A correction filter's taps at long lags are the least reliable. The taper shrinks their
    # updates, and limits the lags to ±span/2.
    taper = np.cos(np.pi * (np.arange(span) - span // 2) / span).astype(np.float32)

    def cross_spectra(n: int) -> Array:
        """Apply the pending update to output n's spectra, and return the likelihood's gradient.

        The gradient is a cross-spectrum with each of the other outputs.
        """
        weighted = np.empty_like(spectra[n])
        _step_and_weigh(spectra[n], changes[n], distance, floor, precisions[n], weighted)
        return np.delete(layout.cross_spectra(layout.overlap_add(weighted), surroundings), n, 0)

    def effect(n: int) -> tuple[Array, float]:
        change = layout.frames(layout.filtered(gains[n], surroundings))
        return change, _dot(power(change), precisions[n])

    total = direction = before = np.zeros((pairs.sum(), span), np.float32)
    # With `distance` zero, the first iteration leaves the spectra unchanged.
    changes, distance, slope, gain = spectra, 0.0, np.inf, 0.0
    for step in range(settings.iterations):
        gradient = irfft(np.concatenate(map_threads(cross_spectra, sources)), 2 * span)[:, :span]
        if not step:
            curvature = _curvature(powers, precisions, surroundings)[pairs]
        scaled = irfft(rfft(gradient * taper, span) * (1 / curvature), span) * taper
        steepness = _dot(gradient, scaled)
        momentum = max(0.0, (steepness - _dot(before, scaled)) / slope)  # Polak-Ribière
        direction = scaled + momentum * direction
        before, slope = gradient, steepness + TINY

        gains = _with_gains(rfft(direction, 2 * span), together)
        descent, expected = _dot(gradient, direction), _dot(power(gains[pairs, ::2]), curvature)
        # `surprise` is the ratio of the true to the estimated curvature along `direction`.
        # Measuring it means filtering the outputs, so the last step reuses the previous value.
        if not step or step < settings.iterations - 1:
            changes, energies = map(list, zip(*map_threads(effect, sources), strict=True))
            surprise = sum(energies) / (expected + TINY)
        distance = descent / (2 * surprise * expected + TINY)
        total, gain = total + distance * direction, gain + distance * descent
    return fir.response(_with_gains(total, together), 2 * span), gain


def _with_gains(corrections: Array, together: Array) -> Array:
    """Arrange the corrections for each pair of outputs (pair, ...) as a matrix (N, N, ...).

    The diagonal is set so that whatever leaked from output k into the others is added back to k.
    """
    matrix = np.zeros((*together.shape, corrections.shape[1]), corrections.dtype)
    matrix[~np.eye(len(matrix), dtype=bool)] = corrections
    for k in range(len(matrix)):
        matrix[k, k] = -matrix[together[k], k].sum(axis=0)
    return matrix


@compiled
def _step_and_weigh(
    spectra: Array, change: Array, distance: float, floor: Array, precisions: Array, weighted: Array
) -> None:
    """Update the spectra Y in place, then compute their inverse local variances 1/r.

    `distance` · `change` is subtracted from Y. r is the mean power of three adjacent bins plus
    `floor` (bin,). `precisions` receives 1/r, and `weighted` receives Y/r; both are (frame, bin).
    """
    frames, bins = spectra.shape
    third = np.float32(1 / 3)
    for t in range(frames):
        y, r = spectra[t], precisions[t]
        for f in range(bins):
            y[f] -= distance * change[t, f]
        for f in range(bins - 2):
            r[f + 1] = squared(y[f]) + squared(y[f + 1]) + squared(y[f + 2])
        r[0], r[-1] = squared(y[0]) + squared(y[1]), squared(y[-2]) + squared(y[-1])
        for f in range(bins):
            precision = np.float32(1) / (third * r[f] + floor[f])
            r[f], weighted[t, f] = precision, y[f] * precision


def _curvature(powers: list[Array], precisions: Array, surroundings: Array) -> Array:
    """Approximate the cost's second derivative for each correction filter and frequency.

    The result is (N, N, bin), on the bins of a DFT as long as the correction filters.
    """
    # weights[n, k, f] is the inverse variance of output n in bin f, averaged over time with output
    # k's power as the weight.
    weights = np.stack(
        map_threads(lambda p: np.einsum("ntf,tf->nf", precisions, p) / (p.sum(0) + TINY), powers), 1
    )
    # Leakage that is removed from output n is added to output k, so k's curvature counts too.
    weights += np.einsum("kkf->kf", weights)
    levels = np.stack(map_threads(lambda blocks: power(blocks).sum(axis=0), surroundings))
    levels = moving_sum(levels, 2, axis=1)[:, ::2] / 5
    # Fill in spectral notches, where dividing by a tiny curvature would give a huge update.
    levels += 0.1 * moving_sum(levels, 8, axis=1) / 17
    coarse, fine = np.linspace(0, 1, weights.shape[2]), np.linspace(0, 1, levels.shape[1])
    weights = np.apply_along_axis(lambda row: np.interp(fine, coarse, row), 2, weights)
    curvature = weights * levels
    # Damping suppresses updates in empty bands, which would leak into the other bands.
    return np.asarray(curvature + 0.01 * curvature.mean(axis=2, keepdims=True) + 1e-6, np.float32)


def _dot(left: Array, right: Array) -> float:
    return float(np.vecdot(left, right).sum(dtype=np.float64))
