"""Tests whether two speech segments have the same voice, by their MFCCs and their pitch.

The Mahalanobis distance between the segments' mean MFCCs is about log-normal. Its median is the
true difference between the voices, plus a term for the different words spoken, which shrinks with
length. Short segments thus give little evidence either way, and one threshold serves all lengths.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.grouping import best_path
from bss_cli.methods.repeats import find_repeats
from bss_cli.scene.calibration import FITTED, Calibration
from bss_cli.scene.points import BIN_HZ, Points

_BANDS, _CEPSTRA = 40, 23
_COSINES = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, np.arange(_CEPSTRA) + 1))
_ENVELOPE_CEPSTRA, _ENVELOPE_HZ = 20, 130
"""The spectral envelope is described by `_ENVELOPE_CEPSTRA` MFCCs. Its harmonics are first smoothed
away by a Gaussian with a standard deviation of `_ENVELOPE_HZ`. Values up to 160 Hz work as well."""
PITCH_BINS = 100
NOISE_OVER_FLOOR = 3
"""A steady noise's mean power is this many times its floor."""
_MOST_LOG_RATIO = 7.0
"""The cap on the log-likelihood ratio in favour of "same talker". About one pair of different
people in a thousand has matching MFCCs and pitch, however long they speak."""
_SENTENCE_FRAMES = 40
"""The length of a short sentence, in frames."""

_EQUAL_DISTANCE = 3.5
"""Two frames within this squared Mahalanobis distance count as the same sound. Unrelated frames are
20 or more apart."""
_MOST_FRAMES = 500
"""Frames beyond this number (20 s of speech) add no evidence, because changes of mood and posture
then limit the accuracy."""
_MOST_PITCH_RATIO = 5
"""The cap on the log odds in favour of two talkers that a pitch difference can give. A person's
pitch can change greatly when they shout."""
MFCCS, PITCH, LOUDNESS, IS_REPEAT = slice(_CEPSTRA), _CEPSTRA, _CEPSTRA + 1, _CEPSTRA + 2
"""The column indices of the feature array. The pitch is in octaves, and NaN in unvoiced frames."""


def voice_spectra(points: Points, mask: Array) -> tuple[Array, Array, Array]:
    """Apply a time-frequency mask, and return the mel spectra, their noise floors and the pitch.

    `mask` has the shape (bin, frame). The spectra and floors are (frame, band), the pitch (frame,).
    """
    spectra = np.maximum(
        points.powers * points.whole_band(mask) ** 2 - NOISE_OVER_FLOOR * points.floors,
        points.floors,
    ).T
    weights = _mel_bands(points.highest_hz)
    return spectra @ weights, points.floors.T @ weights, find_pitch(spectra).astype(np.float32)


def voice_features(spectra: Array, floors: Array, pitches: Array, is_heard: Array) -> Array:
    """Build the voice features of a whole recording from the results of `voice_spectra`.

    `is_heard` marks the frames that one source dominates. The result has the shape
    (frame, feature).
    """
    # A machine's noise masks the faint bands while it runs. Adding that noise at all other times
    # keeps one talker's MFCCs alike with and without it.
    spectra = spectra + NOISE_OVER_FLOOR * np.maximum(np.quantile(floors, 0.85, axis=0) - floors, 0)
    loudness = np.log(spectra.mean(axis=1, keepdims=True) + TINY)
    cepstra = np.log(spectra + 1e-4 * np.exp(loudness)) @ _COSINES.astype(np.float32)
    return np.hstack(
        [cepstra, pitches[:, None], loudness, find_repeats(cepstra, is_heard)[:, None]]
    )


def envelope_cepstra(features: Array) -> Array:
    """Recompute the MFCCs with the harmonics smoothed away, so that intonation has no effect.

    The mel bands are assumed to reach 7 kHz, so a recording with less bandwidth is smoothed a
    little less. The result has the shape (frame, MFCC).
    """
    hz = 700 * np.expm1(_mel_edges(7000)[1:-1])
    weights = np.exp(-0.5 * ((hz[:, None] - hz) / _ENVELOPE_HZ) ** 2) * np.gradient(hz)[:, None]
    spectra = np.exp(features[:, MFCCS] @ _COSINES.T * (2 / _BANDS))
    return np.asarray(np.log(spectra @ weights) @ _COSINES[:, :_ENVELOPE_CEPSTRA])


def _mel_edges(highest_hz: float) -> Array:
    return np.linspace(np.log1p(100 / 700), np.log1p(highest_hz / 700), _BANDS + 2)


@cache
def _mel_bands(highest_hz: float) -> Array:
    """The triangular mel filter bank, with shape (bin, band)."""
    edges = _mel_edges(highest_hz)
    mels = np.log1p(np.arange(513)[:, None] * BIN_HZ / 700)
    return np.asarray(np.maximum(1 - np.abs(mels - edges[1:-1]) / (edges[1] - edges[0]), 0), "f")


def find_pitch(spectra: Array) -> Array:
    """Estimate the pitch of power spectra (..., bin) with harmonic combs: log2(Hz), or NaN."""
    roots, frequencies = spectra[..., :PITCH_BINS] ** 0.25, np.arange(PITCH_BINS) * BIN_HZ
    envelopes = moving_sum(roots, 12, axis=-1) / moving_sum(np.ones(PITCH_BINS), 12)
    ripples = (roots / (envelopes + TINY) - 1) * (frequencies > 60)
    pitches = np.geomspace(65, 420, 160)[:, None]
    combs = np.cos(2 * np.pi * frequencies / pitches) * (frequencies > pitches / 4)
    combs /= np.sqrt(frequencies + 100)
    fits = unit_rows(ripples) @ unit_rows(combs - combs.mean(axis=1, keepdims=True)).T
    return np.where(fits.max(axis=-1) > 0.45, np.log2(pitches[fits.argmax(axis=-1), 0]), np.nan)


@dataclass(frozen=True)
class Voice:
    """The MFCC and pitch statistics of a set of speech frames."""

    frames: int
    distinct: float  # the effective number of different frames; see `_distinct_frames`
    mean: Array  # (MFCC,)
    scatter: Array  # (MFCC, MFCC), about the mean
    pitch: float  # the median pitch in log2(Hz), or NaN if too few frames are voiced


def voice_of(features: Array, pooled: Array | None = None) -> Voice:
    """Compute the voice statistics from `features`, an array (frame, feature) that may be empty.

    If the within-voice covariance `pooled` is given, `Voice.distinct` counts nearly equal frames as
    a single frame.
    """
    cepstra, pitches = features[:, MFCCS].astype(float), features[:, PITCH]
    mean, pitches = cepstra.sum(axis=0) / max(len(cepstra), 1), pitches[np.isfinite(pitches)]
    pitch = float(np.median(pitches)) if len(pitches) > 10 else np.nan
    new = cepstra[features[:, IS_REPEAT] == 0]
    distinct = len(new) if pooled is None else _distinct_frames(new, pooled)
    return Voice(len(cepstra), distinct, mean, (cepstra - mean).T @ (cepstra - mean), pitch)


def _distinct_frames(cepstra: Array, pooled: Array) -> float:
    """The effective number of frames, in which nearly equal frames count as one.

    A sustained "mmm" thus gives no more evidence than a short one.
    """
    chosen = np.linspace(0, len(cepstra) - 1, min(len(cepstra), _MOST_FRAMES)).astype(int)
    points = (cepstra[chosen] - cepstra[:1]) @ np.linalg.cholesky(np.linalg.inv(pooled))
    squares = np.vecdot(points, points)
    distances = squares[:, None] + squares - 2 * points @ points.T
    return float(np.sum(1 / np.exp(-distances / _EQUAL_DISTANCE).sum(axis=1)))


def pooled_covariance(voices: list[Voice]) -> Array:
    """The within-voice covariance of the MFCCs, pooled over the given voices."""
    scatter = sum((voice.scatter for voice in voices), np.eye(_CEPSTRA))
    return np.asarray(scatter / (sum(max(voice.frames - 1, 0) for voice in voices) + 1))


class VoiceGap(NamedTuple):
    """How two voices differ. The fields may also be arrays, with one item for each pair."""

    distance: float  # the squared Mahalanobis distance of their mean MFCCs
    frames: float  # how many distinct frames the briefer voice has
    other_frames: float  # how many distinct frames the voice with more speech has
    octaves: float  # the difference between the median pitches, or NaN if either is unknown


def voice_gap(one: Voice, other: Voice, pooled: Array) -> VoiceGap:
    """Measure the difference of two voices."""
    covariance = (one.scatter + other.scatter + 50 * pooled) / (one.frames + other.frames + 50)
    difference = one.mean - other.mean
    distance = float(difference @ np.linalg.solve(covariance, difference))
    fewer, more = sorted([one.distinct, other.distinct])
    return VoiceGap(distance, fewer, more, abs(one.pitch - other.pitch))


def same_voice(gap: VoiceGap, fitted: Calibration = FITTED) -> Array:
    """The log-likelihood ratio of "same talker" against "different talkers".

    It is zero if either speech segment is empty.
    """
    frames = np.maximum(gap.frames, 1)
    phonetic = fitted.phonetic_variance * (1 / frames + 1 / np.maximum(gap.other_frames, 1))
    same, other = np.log(phonetic + fitted.same_distance), np.log(phonetic + fitted.other_distance)
    timbre = (other - same) * ((same + other) / 2 - np.log(gap.distance + TINY))
    ratio = (timbre / fitted.distance_deviation**2 + same_pitch(gap, fitted)) * (gap.frames > 0)
    # A single sentence may be shouted or whispered. Evidence for two different talkers is therefore
    # discounted if the shorter segment is only about a sentence long.
    discounted = ratio * frames / (frames + _SENTENCE_FRAMES)
    return np.asarray(np.where(ratio > 0, np.minimum(ratio, _MOST_LOG_RATIO), discounted))


def same_pitch(gap: VoiceGap, fitted: Calibration = FITTED) -> Array:
    """The log-likelihood ratio of "same talker" from pitch alone, or 0 if a pitch is unknown."""
    # The pitch difference between two segments is modelled as Laplacian if they have the same
    # talker, and as uniform over an octave if they do not.
    scale = fitted.pitch_scale + 1 / np.sqrt(np.maximum(gap.frames, 1))
    ratio = np.maximum(np.log(0.5 / scale) - gap.octaves / scale, -_MOST_PITCH_RATIO)
    return np.asarray(np.nan_to_num(ratio))


def blended(voice: Voice, one: Voice, other: Voice, pooled: Array) -> Voice:
    """Model the voice `one` when it is overlapped by the voice `other`.

    The mean MFCCs of `one` are moved towards those of `other`, by the amount that best matches the
    observed `voice`.
    """
    towards = np.linalg.solve(pooled, other.mean - one.mean)
    share = towards @ (voice.mean - one.mean) / (towards @ (other.mean - one.mean) + TINY)
    return replace(
        one, mean=one.mean + np.clip(share, 0, 0.7) * (other.mean - one.mean), pitch=np.nan
    )


def two_voices(turns: list[Voice], pooled: Array) -> Array:
    """Assign consecutive turns to two voices, and return boolean labels (turn,).

    This is k-means with k = 2 and Viterbi smoothing, so that a turn of a word or two gets the label
    of its neighbours.
    """
    means = np.array([turn.mean for turn in turns]) @ np.linalg.cholesky(np.linalg.inv(pooled))
    frames = np.array([turn.frames for turn in turns])
    weights = frames / (FITTED.same_distance * frames + FITTED.phonetic_variance)
    means -= np.average(means, axis=0, weights=weights)
    labels = means @ np.linalg.svd(means * weights[:, None], full_matrices=False)[2][0] > 0
    for _ in range(4):
        if labels.all() or not labels.any():
            break
        centres = np.array([np.average(means[own], 0, weights[own]) for own in (~labels, labels)])
        distances = ((means[:, None] - centres) ** 2).sum(axis=2) * weights[:, None]
        labels = best_path(-distances * _CEPSTRA / 4, switch=6) == 1
    return np.asarray(labels)
