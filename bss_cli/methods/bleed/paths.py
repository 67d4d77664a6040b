"""The path from each source's own microphone to the others, as a long causal filter.

A microphone's signal is its own source plus the other sources filtered by their paths, xₘ = sₘ + Σ
hₘₙ ∗ sₙ. If sₘ is Gaussian with a variance for each time-frequency point, the maximum-likelihood
paths are a weighted least-squares fit, dominated by the points where sₘ is faint. Sustained notes
excite few frequencies, so a prior makes each path causal and decay like a room response. Conjugate
gradients solve this with exact convolutions, so the filters may be longer than the frames.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.matrices import diagonal
from bss_cli.core.dsp.stft import fast_length, moving_sum, power
from bss_cli.core.dsp.threads import map_threads
from bss_cli.core.jit import compiled
from bss_cli.methods.bleed.segments import FIRST_FRAME, PATH_FRAMES, Segments, segments_of

_FRAME_SECONDS = 0.186
_DECAY_SECONDS, _DIRECT_SECONDS = 0.05, 0.01
"""The expected time constants of the energy decay in a bleed path's impulse response:
`_DECAY_SECONDS` for the reverberation, and `_DIRECT_SECONDS` for the direct sound."""
_PRIOR_ENERGY = 0.15
"""The prior expects a path's impulse response to have this fraction of the energy that the measured
bleed level implies. A larger value would also cancel notes that two players play in unison."""
_RESIDUAL_BLEED = 0.03
"""The fraction of the bleed's power that is expected to remain after cancellation. It is added to
the variances, so that nearly silent time-frequency points do not get huge weights in the fit."""
_ROUNDS, _STEPS = 6, 6
_STRETCHES = np.array([0, 0.4])
"""The preconditioner treats a filter's early and late taps separately, through two overlapping
windows. These are the windows' centres, as fractions of the filter's length."""
_MOST_PATHS = 8
"""In each channel, bleed is cancelled from at most this many sources: those that leak in most."""
_HELD_OUT = 5
"""One segment in this many is held out to validate the paths. Only the last round trains on it."""
_MOST_RINGING, _RINGING_BINS, _DAMPINGS = 1.0, 2, (0.8, 0.6, 0.3)
"""Limits on ringing in the cancelling filters. A bin rings if feedback through the other
microphones changes a channel's gain by more than `_MOST_RINGING`. Within `_RINGING_BINS` of such a
bin, the paths are scaled by each of `_DAMPINGS` in turn until the ringing stops."""
_BAND_EDGES_HZ = np.r_[0, 125 * 2.0 ** np.arange(8)]


@dataclass(frozen=True)
class _Source:
    """The current estimate of one source."""

    spectra: Array  # (segment, bin), of whole segments
    variances: Array  # (segment, frame, bin)
    echoes: Array  # the variances smoothed over time by a reverberant decay


def cancelling_filters(audio: Array, rate: int, levels: Array, late: Array) -> Array:
    """Filters (M, M, tap) that cancel the bleed in each channel of audio (sample, M).

    `levels` (M, M) are the bleed levels, and zero for the paths that must not be cancelled. `late`
    (M,) has the channels' latencies in samples. They are compensated first, since paths are causal
    only between time-aligned channels.
    """
    if late.any():
        in_step = [np.r_[x[k:], np.zeros(k, x.dtype)] for x, k in zip(audio.T, late, strict=True)]
        filters = cancelling_filters(np.transpose(in_step), rate, levels, 0 * late)
        filters = np.pad(filters, ((0, 0), (0, 0), (late.max(), late.max())))
        for m, n in np.ndindex(levels.shape):
            filters[m, n] = np.roll(filters[m, n], late[m] - late[n])
        return filters
    every = segments_of(len(audio), fast_length(_FRAME_SECONDS * rate), rate)
    count, estimates = audio.shape[1], audio
    paths = np.zeros((count, count, every.taps), np.float32)
    is_held_out = np.arange(len(every.starts)) % _HELD_OUT == _HELD_OUT // 2
    helps = np.ones((count, len(_BAND_EDGES_HZ)), bool)

    def improve(m: int, is_last: bool) -> None:
        inputs = [n for n in np.argsort(-levels[m])[:_MOST_PATHS] if levels[m, n]]
        if not inputs:
            return
        heard, others = segments.cut(audio[:, m]), [sources[n] for n in inputs]
        bleed = sum(np.float32(levels[m, n]) * sources[n].echoes for n in inputs)
        variances = (
            sources[m].variances
            + _RESIDUAL_BLEED * bleed
            + 1e-4 * sources[m].variances.mean()
            + TINY
        )
        weights = segments.is_valid / variances
        if is_last and is_held_out.any():
            judging = weights * is_held_out[:, None, None]
            helps[m] = _helps(segments, heard, others, paths[m, inputs], judging)
        paths[m, inputs] = _fit(
            segments, heard, others, weights, levels[m, inputs], paths[m, inputs]
        )

    for number in range(_ROUNDS):
        if number:
            estimates = fir.apply(_inverse(paths), audio)
        is_last = number == _ROUNDS - 1
        segments = every if is_last else replace(every, starts=every.starts[~is_held_out])
        sources = map_threads(partial(_source, segments), estimates.T)
        map_threads(partial(improve, is_last=is_last), range(count))
    return _inverse(_in_bands(paths, helps, rate))


def _source(segments: Segments, signal: Array) -> _Source:
    pieces = segments.cut(signal)
    variances = moving_sum(power(segments.stft(pieces, first=0)), 1, axis=2) / 3
    pole = math.exp(-segments.frame / 2 / segments.rate / _DECAY_SECONDS)
    echoes = (1 - pole) * variances
    for frame in range(1, echoes.shape[1]):
        echoes[:, frame] += pole * echoes[:, frame - 1]
    return _Source(fft.rfft(pieces), variances[:, FIRST_FRAME:], echoes[:, FIRST_FRAME:])


def _bleed(segments: Segments, sources: list[_Source], paths: Array) -> Array:
    """The sum (segment, sample) of the sources, each filtered by its path (source, tap)."""
    total = np.zeros_like(sources[0].spectra)
    for source, response in zip(sources, fft.rfft(paths, segments.size), strict=True):
        _add_filtered(source.spectra, response, total)
    return np.asarray(fft.irfft(total))


@compiled
def _add_filtered(spectra: Array, response: Array, total: Array) -> None:
    for s in range(len(spectra)):
        for f in range(len(response)):
            total[s, f] += spectra[s, f] * response[f]


@compiled
def _add_cross_spectrum(spectra: Array, others: Array, total: Array) -> None:
    for s in range(len(spectra)):
        for f in range(len(total)):
            total[f] += spectra[s, f] * others[s, f].conjugate()


def _fit(
    segments: Segments,
    heard: Array,
    sources: list[_Source],
    weights: Array,
    levels: Array,
    paths: Array,
) -> Array:
    """Improve the paths (source, tap) into one microphone by preconditioned conjugate gradients.

    The unknowns are the taps divided by their prior standard deviations, so that the prior
    covariance is the identity.
    """
    taps, seconds = segments.taps, np.arange(segments.taps) / segments.rate
    envelope = np.exp(-seconds / _DECAY_SECONDS) + 3 * np.exp(-seconds / _DIRECT_SECONDS)
    deviations = np.sqrt(_PRIOR_ENERGY * np.outer(levels, envelope / envelope.sum())).astype(
        np.float32
    )
    # The data term of the Hessian, for each path and frequency.
    evidence = np.array([np.einsum("stf,stf->f", weights, one.echoes) for one in sources])
    evidence = np.repeat(evidence, 2 * PATH_FRAMES, axis=1)[:, : taps + 1] * segments.frame / 2
    precondition = _preconditioner(evidence, deviations)

    def correlate(errors: Array) -> Array:
        spectra = fft.rfft(segments.weighted(errors, weights))
        cross = np.zeros((len(sources), spectra.shape[1]), np.complex64)
        for source, own in zip(sources, cross, strict=True):
            _add_cross_spectrum(spectra, source.spectra, own)
        return np.asarray(deviations * fft.irfft(cross)[:, :taps])

    unknowns = paths / deviations
    gradient = correlate(heard - _bleed(segments, sources, paths)) - unknowns
    direction, last = np.zeros_like(paths), 1.0
    for _ in range(_STEPS):
        descent = precondition(gradient)
        size = float(np.vdot(gradient, descent)) + TINY
        direction, last = descent + size / last * direction, size
        curvature = correlate(_bleed(segments, sources, deviations * direction)) + direction
        step = size / (float(np.vdot(direction, curvature)) + TINY)
        unknowns, gradient = unknowns + step * direction, gradient - step * curvature
    return np.asarray(unknowns * deviations)


def _preconditioner(evidence: Array, deviations: Array) -> Callable[[Array], Array]:
    """Return a function that multiplies a gradient by an approximate inverse Hessian.

    The Hessian's data term, `evidence` (source, bin), varies over frequency. The prior's standard
    `deviations` (source, tap) vary over the taps. Early and late taps are therefore scaled
    separately; otherwise a filter's faint tail would converge far too slowly.
    """
    taps = deviations.shape[1]
    middles = (taps * _STRETCHES).astype(int)
    shares = [np.interp(np.arange(taps), middles, one) for one in np.eye(len(middles))]
    windows = np.sqrt(shares, dtype=np.float32)[:, None]
    dampings = 1 / (1 + evidence * deviations.T[middles, :, None] ** 2)

    def precondition(gradient: Array) -> Array:
        parts = fft.irfft(fft.rfft(windows * gradient, 2 * taps) * dampings)[..., :taps]
        return np.asarray((windows * parts).sum(axis=0))

    return precondition


def _helps(
    segments: Segments, heard: Array, sources: list[_Source], paths: Array, weights: Array
) -> Array:
    """Flag each octave band in which subtracting the predicted bleed lowers the weighted power.

    The `weights` select the held-out audio.
    """
    before, after = (
        segments.stft(one) for one in (heard, heard - _bleed(segments, sources, paths))
    )
    gains = np.einsum("stf,stf->f", weights, power(before) - power(after))
    bands = np.searchsorted(
        _BAND_EDGES_HZ, fft.rfftfreq(segments.frame, 1 / segments.rate), "right"
    )
    return np.bincount(bands - 1, gains, len(_BAND_EDGES_HZ)) > 0


def _in_bands(paths: Array, helps: Array, rate: int) -> Array:
    """Filter out of the bleed `paths` (M, M, tap) the octave bands where cancelling did not help.

    `helps` (M, band) flags the bands to keep for each microphone.
    """
    taps, centres = paths.shape[2], np.log2(np.maximum(_BAND_EDGES_HZ, 62.5)) + 0.5
    octaves = np.log2(fft.rfftfreq(2 * taps, 1 / rate) + 1)
    for m in np.flatnonzero(~helps.all(axis=1)):
        # Leave out the bands above the Nyquist frequency. They have no data, so interpolating
        # towards their zero gain would attenuate the highest real band.
        is_real = rate / 2 > _BAND_EDGES_HZ
        gains = np.interp(octaves, centres[is_real], helps[m, is_real])
        paths[m] = fft.irfft(fft.rfft(paths[m], 2 * taps) * gains)[:, :taps]
    return paths


def _inverse(paths: Array) -> Array:
    """The filters (M, M, tap) that undo the paths. They are causal, and so have no pre-echo."""
    count, _, taps = paths.shape
    spectra = np.moveaxis(fft.rfft(paths, 2 * taps), 2, 0)
    for part in np.array_split(spectra, count):
        part[...] = _damped_inverse(part)
    filters = np.zeros((count, count, 2 * taps), np.float32)
    for m in range(count):
        filters[m, :, taps:] = fft.irfft(spectra[:, m].T)[:, :taps]
    is_plain = ~paths.any(axis=(1, 2))
    filters[is_plain] = 0
    filters[is_plain, is_plain, taps] = 1
    return filters


def _damped_inverse(paths: Array) -> Array:
    """(I + H)⁻¹ for the paths' responses H (bin, M, M), with H scaled down where it would ring.

    In the bass all microphones hear nearly the same, so a loop of paths can reach a gain of one.
    """
    identity = np.eye(paths.shape[1], dtype=np.float32)
    inverse = np.linalg.inv(paths + identity)
    for share in _DAMPINGS:
        rings = np.abs(diagonal(inverse) - 1).max(axis=1) > _MOST_RINGING
        rings = moving_sum(rings.astype(int), _RINGING_BINS) > 0
        inverse[rings] = np.linalg.inv(np.float32(share) * paths[rings] + identity)
    return np.asarray(inverse)
