"""Maximum likelihood for the filters themselves, judged in short frames.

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
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bss_cli.dsp import TINY, Array, fir
from bss_cli.dsp.matrices import product
from bss_cli.dsp.stft import empty_level, moving_sum, power, rfft, short_framing, window
from bss_cli.dsp.threads import map_threads
from bss_cli.settings import Iterations, Number, Section

_CONVERGED = 0.2
"""A round that gains less than this share of what the first did is the last."""


class Settings(Section):
    """Optimises the FIR filters themselves, judging their outputs in short frames."""

    rounds: Iterations = Field(3, description="most times that the outputs are filtered afresh")
    iterations: Iterations = Field(3, description="conjugate-gradient steps in a round")
    floor: Number = Field(
        1e-3, ge=1e-6, le=1, description="least variance, against all sources' mean power"
    )


@dataclass(frozen=True)
class Layout:
    """One signal's two views: short frames for the statistics, long blocks for the filtering."""

    rate: int
    length: int
    frame: int
    span: int  # corrections reach span / 2 samples each way, and blocks advance by span

    @property
    def blocks(self) -> int:
        """How many blocks cover the signal."""
        return -(-self.length // self.span)

    def frames(self, signal: Array) -> Array:
        """Spectra (frame, bin) of the frames that lie wholly inside the audio."""
        cut = sliding_window_view(signal[: self.length], self.frame)[:: self.frame // 2]
        return np.fft.rfft(cut * np.sqrt(window("hann", self.frame)), norm="ortho")

    def overlap_add(self, spectra: Array) -> Array:
        """The adjoint of `frames`, as blocks (block, span)."""
        halves = np.fft.irfft(spectra, norm="ortho") * np.sqrt(window("hann", self.frame))
        hop, signal = self.frame // 2, np.zeros(self.blocks * self.span, np.float32)
        hops = signal[: (len(spectra) + 1) * hop].reshape(-1, hop)
        hops[:-1] = halves[:, :hop]
        hops[1:] += halves[:, hop:]
        return signal.reshape(self.blocks, self.span)

    def surroundings(self, signal: Array) -> Array:
        """Each block with the half span before and after it, (block, 2·span)."""
        padded = np.zeros((self.blocks + 1) * self.span, np.float32)
        padded[self.span // 2 :][: self.length] = signal
        return sliding_window_view(padded, 2 * self.span)[:: self.span]

    def filtered(self, gains: Array, surroundings: list[Array]) -> Array:
        """The sum of the signals, each through its gains (bin,), by overlap-save."""
        blocks = np.fft.irfft(fir.weighted_sum(gains, surroundings))
        return blocks[:, self.span // 2 :][:, : self.span].ravel()

    def correlations(self, blocks: Array, surroundings: list[Array]) -> Array:
        """One signal's cross-correlation with each of the others, (signal, circular lag)."""
        spectra = rfft(np.pad(blocks, ((0, 0), (self.span // 2, self.span // 2))), 2 * self.span)
        spectra = spectra.conj()
        return np.fft.irfft(np.stack([(spectra * s).sum(axis=0) for s in surroundings]).conj())


def polish(
    audio: Array,
    rate: int,
    filters: Array,
    span: int,
    settings: Settings,
    taper: fir.Taper,
    microphones: Sequence[int] = (),
) -> Array:
    """Improve filters (N, M, tap) on audio (sample, M); the result has 2·span taps.

    Leakage moves back only between outputs that are heard at the same one of the `microphones`.
    """
    heard_at = np.array(microphones or [0] * len(filters))
    together = heard_at[:, None] == heard_at
    layout = Layout(rate, len(audio), short_framing(rate).frame, span)
    first_gain = 0.0
    for _ in range(settings.rounds):
        corrections, gain = _corrections(fir.apply(filters, audio).T, layout, settings, together)
        demixing = fir.response(filters, 2 * span)
        filters = fir.design(demixing - product(corrections.transpose(2, 0, 1), demixing), taper)
        if gain < _CONVERGED * first_gain:
            break
        first_gain = first_gain or gain
    return filters


def likelihood_gradient(
    layout: Layout, spectra: Array, precisions: Array, surroundings: list[Array]
) -> Array:
    """The gradient (k, circular lag) of -Σ|Y|²/2r for the corrections that one output loses.

    `spectra` are its Y and `precisions` its 1/r, both (frame, bin).
    """
    return layout.correlations(layout.overlap_add(spectra * precisions), surroundings)


def _corrections(
    outputs: Array, layout: Layout, settings: Settings, together: Array
) -> tuple[Array, float]:
    """Gains (N, N, bin) that take outputs (N, sample) to what should be subtracted from each.

    The number is about how much likelihood that gains.
    """
    size, sources = 2 * layout.span, range(len(outputs))
    surroundings = map_threads(lambda y: rfft(layout.surroundings(y), size), outputs)
    spectra = map_threads(layout.frames, outputs)
    spectrum = np.sum([power(y).mean(axis=0) for y in spectra], axis=0)
    floor = settings.floor * spectrum + 0.1 * empty_level(spectrum, layout.rate)
    # Long lags are the least sure: the taper slows them down, and ends the corrections at ±span/2.
    lags = np.abs(np.fft.fftfreq(size, 1 / layout.span) * 2)
    taper = np.cos(np.pi * np.minimum(lags / layout.span, 0.5)).astype(np.float32)

    def precision(n: int) -> Array:
        variance = moving_sum(power(spectra[n]), 1, axis=1)
        variance += 3 * floor
        return np.divide(3, variance, out=variance)

    def descent(n: int) -> tuple[Array, Array]:
        """The gradient for the corrections of output n, plain and preconditioned."""
        plain = likelihood_gradient(layout, spectra[n], precisions[n], surroundings)
        plain[n] = 0
        return plain, np.fft.irfft(rfft(plain * taper, size) / curvature[n]) * taper

    def effect(n: int) -> tuple[Array, float]:
        change = layout.frames(layout.filtered(gains[n], surroundings))
        return change, float((power(change) * precisions[n]).sum())

    precisions = map_threads(precision, sources)
    curvature = _curvature(spectra, precisions, surroundings)
    total = np.zeros((len(outputs), *curvature.shape[1:]), np.complex64)
    direction = before = np.zeros((len(outputs), len(outputs), size), np.float32)
    slope, gain = np.inf, 0.0
    for step in range(settings.iterations):
        if step:
            precisions = map_threads(precision, sources)
        gradient, scaled = map(np.stack, zip(*map_threads(descent, sources), strict=True))
        momentum = max(0.0, _dot(gradient - before, scaled) / slope)  # Polak-Ribière
        direction = scaled + momentum * direction
        before, slope = gradient, _dot(gradient, scaled) + TINY

        gains = rfft(direction, size)
        gains[sources, sources] = -(gains * together[..., None]).sum(axis=0)
        changes, energies = zip(*map_threads(effect, sources), strict=True)
        distance = _dot(gradient, direction) / (2 * sum(energies) + TINY)
        total += distance * gains
        gain += distance * _dot(gradient, direction)
        for output, change in zip(spectra, changes, strict=True):
            output -= distance * change
    return total, gain


def _curvature(spectra: list[Array], precisions: list[Array], surroundings: list[Array]) -> Array:
    """The cost's second derivative for each correction, (N, N, bin) on the blocks' fine grid."""
    powers = [power(y) for y in spectra]
    # The weight that output n gives to the moments when output k sounds, per short-frame bin.
    weights = np.array(
        [[(w * p).sum(axis=0) / (p.sum(axis=0) + TINY) for p in powers] for w in precisions]
    )
    weights += np.einsum("kkf->kf", weights)  # what leaves n lands in k, and costs there too
    levels = moving_sum(np.stack([power(s).sum(axis=0) for s in surroundings]), 2, axis=1) / 5
    levels += 0.1 * moving_sum(levels, 16, axis=1) / 33  # so that no notch is amplified
    coarse, fine = np.linspace(0, 1, weights.shape[2]), np.linspace(0, 1, levels.shape[1])
    weights = np.apply_along_axis(lambda row: np.interp(fine, coarse, row), 2, weights)
    curvature = weights * levels
    # Damping keeps empty bands still: what moved there would leak into the others.
    return np.asarray(curvature + 0.01 * curvature.mean(axis=2, keepdims=True) + 1e-6, np.float32)


def _dot(left: Array, right: Array) -> float:
    return float((left * right).sum(dtype=np.float64))
