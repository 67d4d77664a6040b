"""Measures when each position is active, whether its sound is speech, and its voice features.

A cACGMM is fitted with one class per position. Its time-varying priors, which all frequency bins
share, give the activity.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.moments import unpack
from bss_cli.core.dsp.stft import Framing, moving_sum, power
from bss_cli.core.dsp.streaming_stft import stream_istft
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.covariances import normalized
from bss_cli.methods.speech import DETECTOR_RATE, DETECTOR_STEP, LOUDNESS_POWER, speech_probability
from bss_cli.scene.points import (
    BIN_HZ,
    FIRST_BIN,
    FRAMING,
    HOP_SECONDS,
    MUTED,
    RATE,
    Points,
    map_windows,
)
from bss_cli.scene.rooms import wiredness
from bss_cli.scene.voices import NOISE_OVER_FLOOR, voice_features, voice_spectra

_REACH = 3
"""The priors are smoothed over this many frames on each side, which spans about one syllable."""
_FEW_LOUD_POINTS = 0.1
"""If less than this fraction of a frame's time-frequency points is loud, the frame is probably
reverberation. The activity of every source position in that frame is then scaled down."""
_ABOVE_NOISE = 30
"""The power of noise seldom reaches this multiple of the noise floor."""
_RUMBLE_REACH, _LEAST_GAIN = round(60 / BIN_HZ), 0.05
_LEVEL_BINS = slice(round(150 / BIN_HZ), round(1000 / BIN_HZ))
_CONSONANT_FRAMES = round(0.2 / HOP_SECONDS)
_FAINTEST = 10 ** (-25 / 10)
"""A softly spoken syllable has at least this fraction of the power of the loud syllables."""
_WIRED = 0.2
"""The amount subtracted from the speech score (`speechiness`) of a signal that a mixing desk feeds
to all channels. It is enough to reject a sung jingle, but not a caller's clear speech."""
_AUDIBLE_SHARE = 0.15
"""The speech detector runs on a source position only around the frames in which that position
produces more than this fraction of the sound."""


@dataclass(frozen=True)
class Activity:
    """The activity of each source position, and the voice features, for each STFT frame.

    The last position is a catch-all class for sound that no other position explains.
    """

    shares: Array  # (position, frame), share of the loud points or of their energy, if larger
    speech: Array  # (position, frame), the probability that its own sound is speech
    powers: Array  # (frame, M), below 1 kHz, where level indicates distance
    spectra: Array  # (frame, mel band)
    floors: Array  # (frame, mel band), of the steady noise
    pitches: Array  # (frame,)
    dryness: Array  # (position, M), see `levels_by_dryness`
    in_phase: Array  # (position, M, M), the real part of the coherence, averaged over the bins

    @cached_property
    def wired(self) -> Array:
        """How far each position's sound is the same signal in all channels, from 0 to 1.

        The shape is (position,).
        """
        return wiredness(self.in_phase, self.dryness)

    @cached_property
    def features(self) -> Array:
        """The `voice_features` (frame, feature)."""
        return voice_features(self.spectra, self.floors, self.pitches, self.leaders >= 0)

    def without_faint_sound(self) -> "Activity":
        """The activity without sound that is far below the loud speech.

        With one microphone, only the level tells a talker from an echo or from the next room.
        """
        peaks = maximum_filter1d(self.spectra.sum(axis=1), 2 * _CONSONANT_FRAMES + 1)
        speech = np.sort(peaks[self.leaders >= 0])
        loud = speech[len(speech) * 9 // 10] if len(speech) else 0
        return replace(self, shares=self.shares * (peaks > _FAINTEST * loud))

    def speechiness(self, positions: list[int]) -> float:
        """The fraction, from 0 to 1, of these positions' non-overlapped sound that is speech.

        Frames are weighted by loudness, so breaths and rustling between words hardly lower it.
        """
        speech, total = self._loudness_sums[:, positions]
        return float((speech - _WIRED * self.wired[positions] * total).sum() / (total.sum() + TINY))

    @cached_property
    def _loudness_sums(self) -> Array:
        weights = self.shares**4 * self.spectra.mean(axis=1) ** LOUDNESS_POWER
        return np.array([np.vecdot(weights, self.speech), weights.sum(axis=1)])

    @cached_property
    def is_near_speech(self) -> Array:
        """A mask of detected speech, widened to include adjacent consonants: (position, frame)."""
        return np.asarray(maximum_filter1d(self.speech, 2 * _CONSONANT_FRAMES + 1) > 0.5)

    def levels_db(self, frames: Array) -> Array:
        """Each microphone's level in these frames, in dB relative to the microphones' mean.

        The shape is (M,).
        """
        ratios = self.powers[frames] / (self.powers[frames].mean(axis=1, keepdims=True) + TINY)
        # Skip the frames in which a microphone is muted, unless it is muted in all of them.
        is_live = self.is_live[frames] | ~self.is_live[frames].any(axis=0)
        levels = np.sum(10 * np.log10(ratios + 1e-6), axis=0, where=is_live)
        return np.asarray(levels / np.maximum(is_live.sum(axis=0), 1))

    @cached_property
    def is_live(self) -> Array:
        """True where a microphone is not digitally silent, with shape (frame, M)."""
        return np.asarray(self.powers > MUTED * self.powers.mean(axis=1, keepdims=True))

    @cached_property
    def leaders(self) -> Array:
        """For each frame, the index of the position that dominates it, or -1 if none does."""
        return np.where(self.is_alone(self.shares.max(axis=0)), self.shares.argmax(axis=0), -1)

    def is_alone(self, share: Array) -> Array:
        """For each frame, whether a source is loud enough and dominates the other sources.

        `share` is the fraction of each frame's sound that the source produces, with shape (frame,).
        """
        return np.asarray((share > 0.6 * self._totals) & (share > 2 * _AUDIBLE_SHARE))

    @cached_property
    def _totals(self) -> Array:
        return np.asarray(self.shares.sum(axis=0))


def refit(windows: Iterable[Points], scatters: Array) -> Array:
    """Update the positions' packed scatter matrices (position, bin, M²) by one EM step."""

    def fit(points: Points) -> Array:
        _, weights, priors = _classify(points, scatters)
        weights *= points.loud[:, None] * priors
        return points.scatters(weights[:, : len(scatters)])

    return sum(map_windows(fit, windows), np.zeros_like(scatters))


def find_activity(
    windows: Iterable[Points], scatters: Array, is_near: Array, dryness: Array, in_phase: Array
) -> Activity:
    """Measure the activity of positions, given their packed scatter matrices (position, bin, M²).

    `is_near` (position, position) marks the pairs that are close enough to be the same person.
    """

    def listen(points: Points) -> tuple[Array, ...]:
        masks, _, priors = _classify(points, scatters)
        # A deep voice that overlaps a bright one dominates few time-frequency points but has much
        # of the energy, so the share of the energy is measured too.
        energies = np.einsum("fkt,ft->kt", masks, points.loud * points.powers[points.band])
        energies = moving_sum(energies, _REACH, axis=1)
        shares = np.maximum(priors, energies / (energies.sum(axis=0) + TINY))[:-1]
        fullness = moving_sum(points.loud.mean(axis=0), _REACH) / (2 * _REACH + 1)
        shares *= fullness / (fullness + _FEW_LOUD_POINTS)
        # Measure the voice features of the strongest source in each frame. Sources that are too far
        # from it to be the same person are masked out first.
        strangers = ~is_near[:, shares.argmax(axis=0)] * np.float32(0.9)
        voice = voice_spectra(points, 1 - np.einsum("fkt,kt->ft", masks[:, :-1], strangers))
        powers = power(points.spectrogram[_LEVEL_BINS]).sum(axis=0).T
        return shares.T, _speech(points, masks, shares).T, powers, *voice

    shares, speech, powers, spectra, floors, pitches = map(
        np.concatenate, zip(*map_windows(listen, windows), strict=True)
    )
    shares, speech = np.ascontiguousarray(shares.T), np.ascontiguousarray(speech.T)
    return Activity(shares, speech, powers, spectra, floors, pitches, dryness, in_phase)


def _classify(points: Points, scatters: Array) -> tuple[Array, Array, Array]:
    """Run the cACGMM's E-step on one window.

    Returns the masks and scatter weights (bin, class, frame), and the priors (class, frame). The
    classes are the positions, a spatially white catch-all class, and the window's noise.
    """
    noise = points.scatters(1 - points.loud[:, None])
    sums = unpack(np.concatenate([scatters, np.zeros_like(noise), noise]))
    # Diagonal loading regularises the covariances of bins with few loud time-frequency points. The
    # loading has half the weight of one such point.
    covariances = normalized(sums + 0.5 * np.eye(sums.shape[-1]), 1e-3).swapaxes(0, 1)[:, None]
    densities, weights = (a[:, 0] for a in cacgmm.em_step(points.moments, covariances, np.ones(1)))
    # Make the noise class (the last) unlikely far above the noise floor. On a telephone line, for
    # example, only the level tells the talker from the noise.
    densities[:, -1] *= 1 / (1 + points.levels / _ABOVE_NOISE) ** 2
    priors = cacgmm.frame_priors(densities, points.loud, _REACH, iterations=8)
    scale = priors / np.einsum("fkt,kt->ft", densities, priors)[:, None]
    densities *= scale
    weights *= scale
    return densities, weights, priors


def _speech(points: Points, masks: Array, shares: Array) -> Array:
    """The speech probability (position, frame) of each position's masked signal.

    The detector runs on the position's loudest microphone, with the pauses cut out.
    """
    is_heard = moving_sum((shares > _AUDIBLE_SHARE).astype(int), 2 * _REACH, axis=1) > 0
    hop, probabilities = FRAMING.hop * DETECTOR_RATE // RATE, np.zeros_like(shares)
    for k in np.flatnonzero(is_heard.any(axis=1)):
        # Keeping only the bins below 2 kHz downsamples the STFT to the speech detector's rate.
        spectrogram = points.spectrogram[: hop + 1, :, is_heard[k]]
        # Add the noise's mask to this position's mask. Without the noise, the masked signal would
        # have silent gaps, which the speech detector would mistake for gaps between syllables.
        gains = points.whole_band((masks[:, k] + masks[:, -1])[:, is_heard[k]])[: hop + 1]
        best = np.einsum("fmt,ft->m", power(spectrogram[FIRST_BIN:]), gains[FIRST_BIN:]).argmax()
        # Suppress the bands that steady rumble dominates with a Wiener filter. The filter is
        # constant over time, so it creates no silent gaps.
        floors, total = (
            moving_sum(x[: hop + 1, is_heard[k]].mean(axis=1), _RUMBLE_REACH)
            for x in (points.floors, points.powers)
        )
        gains *= np.maximum(1 - NOISE_OVER_FLOOR * floors / (total + TINY), _LEAST_GAIN)[:, None]
        own, length = (spectrogram[:, best] * gains)[:, None], gains.shape[1] * hop
        signal = np.concatenate(list(stream_istft([own], Framing(2 * hop, hop), length)))[:, 0]
        steps = speech_probability(signal)
        probabilities[k, is_heard[k]] = steps.reshape(-1, hop // DETECTOR_STEP).mean(axis=1)
    return probabilities
