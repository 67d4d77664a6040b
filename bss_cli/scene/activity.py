"""When each position sounds, whether with speech, and in what voice.

A cACGMM with one class per position has priors that all bins share. Those are the activity.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.moments import unpack
from bss_cli.core.dsp.stft import moving_sum, power
from bss_cli.core.dsp.streaming_stft import stream_istft
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.covariances import normalized
from bss_cli.scene.points import BIN_HZ, FRAMING, MUTED, Points, map_windows
from bss_cli.scene.speech import speech_probabilities
from bss_cli.scene.voices import voice_spectra

_REACH = 3
"""Frames on each side that share a frame's priors: a syllable in all."""
_FEW_LOUD_POINTS = 0.1
"""Where a smaller share of a frame's points is loud, they are likely reverberation, and the
positions' shares are scaled down."""
_ABOVE_NOISE = 30
"""Noise seldom rises to this many times the power of its floor."""
_LEVEL_BINS = slice(round(150 / BIN_HZ), round(1000 / BIN_HZ))
_PITCH = 0.2
"""The weight of having a pitch in `speechiness`. Two thirds of speech have one, and under a third
of clatter."""
_WIRED = 0.13
"""The weight of `wiredness` in `speechiness`. It keeps a jingle with a singer out, but not a
caller's clear speech."""
_AUDIBLE_SHARE = 0.15
"""With a smaller share, a position is not listened to for speech."""


@dataclass(frozen=True)
class Activity:
    """Frame by frame. The last position is "anywhere", which takes what no other explains."""

    shares: Array  # (position, frame), of the loud points or of their energy: the larger
    speech: Array  # (position, frame), the probability that its own sound is speech
    powers: Array  # (frame, M), below 1 kHz, where levels tell of distance
    spectra: Array  # (frame, mel band)
    floors: Array  # (frame, mel band), of the steady noise
    pitches: Array  # (frame,)
    dryness: Array  # (position, M), see `levels_by_dryness`
    wired: Array  # (position,), see `wiredness`

    def speechiness(self, positions: list[int]) -> float:
        """How surely these positions are speech while they sound alone, from 0 to about 1.

        It is mostly how sure the detector is where it hears speech at all. Breaths and rustling
        between the words hardly lower that, while a dog or a sneeze only half convinces it. A pitch
        speaks for a dull voice that it doubts too.
        """
        sums, weights = self._speech_sums[..., positions].sum(axis=2)
        overall, sure, pitched = sums / (weights + TINY)
        wired = np.average(self.wired[positions], weights=self._speech_sums[1, 0, positions] + TINY)
        return float(0.8 * sure + 0.2 * overall + _PITCH * (pitched - 0.5) - _WIRED * wired)

    @cached_property
    def _speech_sums(self) -> Array:
        alone = self.shares**4
        heard = alone * (self.speech > 0.5)
        terms = [(alone, self.speech), (heard, self.speech), (heard, np.isfinite(self.pitches))]
        return np.array([[(w * x).sum(axis=1), w.sum(axis=1)] for w, x in terms]).swapaxes(0, 1)

    def levels_db(self, frames: Array) -> Array:
        """Each microphone's level (M,) in some frames, against the microphones' mean."""
        ratios = self.powers[frames] / (self.powers[frames].mean(axis=1, keepdims=True) + TINY)
        # A microphone counts only while it has sound, if it ever has.
        is_live = self.is_live[frames] | ~self.is_live[frames].any(axis=0)
        levels = np.sum(10 * np.log10(ratios + 1e-6), axis=0, where=is_live)
        return np.asarray(levels / np.maximum(is_live.sum(axis=0), 1))

    @cached_property
    def is_live(self) -> Array:
        """Which microphones (frame, M) are not digitally silent."""
        return np.asarray(self.powers > MUTED * self.powers.mean(axis=1, keepdims=True))

    @cached_property
    def leaders(self) -> Array:
        """The position (frame,) that has most of a frame's sound to itself, or -1."""
        return np.where(self.is_alone(self.shares.max(axis=0)), self.shares.argmax(axis=0), -1)

    def is_alone(self, share: Array) -> Array:
        """Whether a share (frame,) is loud, and most of all sound."""
        return np.asarray((share > 0.6 * self._totals) & (share > 2 * _AUDIBLE_SHARE))

    @cached_property
    def _totals(self) -> Array:
        return np.asarray(self.shares.sum(axis=0))


def refit(windows: Iterable[Points], scatters: Array) -> Array:
    """One step of EM for the positions' packed scatters (position, bin, M²)."""

    def fit(points: Points) -> Array:
        _, weights, priors = _classify(points, scatters)
        weights *= points.loud[:, None] * priors
        return points.scatters(weights[:, : len(scatters)])

    return sum(map_windows(fit, windows), np.zeros_like(scatters))


def find_activity(
    windows: Iterable[Points], scatters: Array, is_near: Array, dryness: Array, wired: Array
) -> Activity:
    """The activity of positions with these packed scatters (position, bin, M²).

    `is_near` (position, position) marks those that may well be one person.
    """

    def listen(points: Points) -> tuple[Array, ...]:
        masks, _, priors = _classify(points, scatters)
        # A deep voice under a bright one holds few of the points, but much of their energy.
        energies = np.einsum("fkt,ft->kt", masks, points.loud * points.powers[points.band])
        energies = moving_sum(energies, _REACH, axis=1)
        shares = np.maximum(priors, energies / (energies.sum(axis=0) + TINY))[:-1]
        fullness = moving_sum(points.loud.mean(axis=0), _REACH) / (2 * _REACH + 1)
        shares *= fullness / (fullness + _FEW_LOUD_POINTS)
        # The voice is measured on the frame's strongest position, with other seats masked out.
        strangers = ~is_near[:, shares.argmax(axis=0)] * np.float32(0.9)
        voice = voice_spectra(points, 1 - np.einsum("fkt,kt->ft", masks[:, :-1], strangers))
        powers = power(points.spectrogram[_LEVEL_BINS]).sum(axis=0).T
        return shares.T, _speech(points, masks, shares).T, powers, *voice

    shares, speech, powers, spectra, floors, pitches = map(
        np.concatenate, zip(*map_windows(listen, windows), strict=True)
    )
    shares, speech = np.ascontiguousarray(shares.T), np.ascontiguousarray(speech.T)
    return Activity(shares, speech, powers, spectra, floors, pitches, dryness, wired)


def _classify(points: Points, scatters: Array) -> tuple[Array, Array, Array]:
    """The masks and scatter weights (bin, class, frame), and the priors (class, frame).

    The classes are the positions, anywhere, and the window's noise.
    """
    noise = points.scatters(1 - points.loud[:, None])
    sums = unpack(np.concatenate([scatters, np.zeros_like(noise), noise]))
    # Diagonal loading, worth half a point, regularises the bins that have few loud points.
    covariances = normalized(sums + 0.5 * np.eye(sums.shape[-1]), 1e-3).swapaxes(0, 1)[:, None]
    densities, weights = (a[:, 0] for a in cacgmm.em_step(points.moments, covariances, np.ones(1)))
    # A talker may have the noise's direction, as on a telephone line, but is louder.
    densities[:, -1] *= 1 / (1 + points.levels / _ABOVE_NOISE) ** 2
    priors = cacgmm.frame_priors(densities, points.loud, _REACH, iterations=8)
    scale = priors / np.einsum("fkt,kt->ft", densities, priors)[:, None]
    densities *= scale
    weights *= scale
    return densities, weights, priors


def _speech(points: Points, masks: Array, shares: Array) -> Array:
    """Listen to each position's own sound, with its pauses cut out, at its loudest microphone."""
    is_heard = moving_sum((shares > _AUDIBLE_SHARE).astype(int), 2 * _REACH, axis=1) > 0
    heard, signals = np.flatnonzero(is_heard.any(axis=1)), []
    for k in heard:
        spectrogram = points.spectrogram[:, :, is_heard[k]]
        # The noise stays, since the detector would take a mask's ragged holes for syllables.
        own = (masks[:, k] + masks[:, -1])[:, is_heard[k]]
        gains = points.whole_band(own)
        gains[: points.band.start] = 0  # rumble would set the level
        best = np.einsum("fmt,ft->m", power(spectrogram[points.band]), own).argmax()
        piece, length = (spectrogram[:, best] * gains)[:, None], gains.shape[1] * FRAMING.hop
        signals.append(np.concatenate(list(stream_istft([piece], FRAMING, length)))[:, 0])
    speech = np.zeros_like(shares)
    for k, found in zip(heard, speech_probabilities(signals), strict=True):
        speech[k, is_heard[k]] = found
    return speech
