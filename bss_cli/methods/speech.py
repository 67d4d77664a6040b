"""Detects speech by its vowels, whose pitch glides, and by the rise and fall of its syllables.

Typing and clatter have no pitch. A dog's bark is too high or too brief, an instrument holds its
notes, and a hum or an accompanied song has a steady level. Unaccompanied singing is taken for
speech. The pitch is found as in Boersma, "Accurate short-term analysis of the fundamental frequency
and the harmonics-to-noise ratio of a sampled sound", IFA Proceedings, 1993.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory, within
from bss_cli.core.dsp.correlation import peaks
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.resampling import at_rate, resampled
from bss_cli.core.dsp.stft import moving_sum, power, window

DETECTOR_RATE, DETECTOR_STEP = 4000, 32
"""The speech detector's sample rate in Hz, enough for a voice's first harmonics, and its hop in
samples (8 ms)."""
LOUDNESS_POWER = 0.3
"""Stevens's law: perceived loudness is proportional to signal power raised to this exponent."""
_FRAME, _SIZE, _UPSAMPLING = 192, 256, 2
_BAND_HZ, _PITCH_HZ = (70, 1200), (65, 420)
_OCTAVE_COST = 0.03
"""The penalty per octave on lower pitches, since twice the true period fits equally well."""
_PERIODIC, _RANGE_DB = 0.58, 25
"""A voiced frame has a normalised autocorrelation above `_PERIODIC`, and a level within `_RANGE_DB`
of the loud frames."""
_GLIDE_OCTAVES = 0.08
"""The most that a voice's pitch moves from one frame to the next."""
_NOTE_FRAMES, _NOTE_OCTAVES = 21, 0.03
"""Sound counts as a musical note if its pitch stays within `_NOTE_OCTAVES` for 170 ms. That holds
for under 15% of voiced speech, and for 70% or more of an instrument's sound."""
_SYLLABLE_FRAMES, _VOWEL_FRAMES = 31, 8
"""A syllable lasts 250 ms, of which 64 ms or more are voiced."""
_SWING_FRAMES, _SWING_DB = 125, (2, 4.5)
"""The level's standard deviation is measured over `_SWING_FRAMES` (one second). `_SWING_DB` is the
range over which the sound goes from counting as steady (2 dB) to counting as speech (4.5 dB)."""
_MOSTLY_SPEECH = 0.7


def speech_probability(signal: Array) -> Array:
    """The probability of speech in each `DETECTOR_STEP` of a signal at `DETECTOR_RATE`."""
    octaves, periodicity, levels = _periods(signal)
    loud = np.quantile(levels, 0.95)
    is_voiced = (periodicity > _PERIODIC) & (levels > loud - _RANGE_DB)
    is_voiced &= (np.log2(_PITCH_HZ[0]) < octaves) & (octaves < np.log2(_PITCH_HZ[1]))
    is_voiced &= np.abs(np.diff(octaves, prepend=0)) < _GLIDE_OCTAVES
    is_voiced = moving_sum(is_voiced.astype(int), 2) >= 4  # drops noise that is briefly periodic

    spread = maximum_filter1d(octaves, _NOTE_FRAMES) - minimum_filter1d(octaves, _NOTE_FRAMES)
    is_note = maximum_filter1d(spread < _NOTE_OCTAVES, _NOTE_FRAMES + _VOWEL_FRAMES)
    vowels = moving_sum((is_voiced & ~is_note).astype(float), _SYLLABLE_FRAMES // 2)

    mean, square = (uniform_filter1d(x, _SWING_FRAMES) for x in (levels, levels**2))
    swing = np.interp(np.sqrt(np.abs(square - mean**2)), _SWING_DB, (0, 1))
    return np.asarray(np.minimum(vowels / _VOWEL_FRAMES, 1) * swing)


def speech_share(signal: Array, rate: int) -> float:
    """The share of speech in a signal (sample,), with its frames weighted by their loudness."""
    low = for_detector(signal, rate)
    loudness = low.reshape(-1, DETECTOR_STEP).var(axis=1) ** LOUDNESS_POWER
    return float(speech_probability(low) @ loudness / (loudness.sum() + TINY))


def is_mostly_speech(signal: Array, rate: int) -> bool:
    """Whether a signal (sample,) is a voice, and not an instrument or noise."""
    return speech_share(signal, rate) > _MOSTLY_SPEECH


def for_detector(signal: Array, rate: int) -> Array:
    """Resample a signal (sample,) to `DETECTOR_RATE`, and pad it to whole steps."""
    return _in_whole_steps(gather(at_rate(in_memory(signal[:, None], rate), DETECTOR_RATE)))


def detector_excerpts(audio: Recording, spans: Array, channels: list[int]) -> Iterator[Array]:
    """For each time range k, yield channel `channels[k]`, resampled and padded for the detector.

    `spans` (range, 2) holds the starts and ends in samples. The ranges must not overlap.
    """
    for k, own in groupby(within(audio.blocks(), spans), lambda part: part[0]):
        blocks = (part[:, [channels[k]]] for _, _, part in own)
        yield _in_whole_steps(np.concatenate(list(resampled(blocks, audio.rate, DETECTOR_RATE, 1))))


def _in_whole_steps(low: Array) -> Array:
    return np.pad(low[:, 0], (0, DETECTOR_STEP - len(low) % DETECTOR_STEP))


def _periods(signal: Array) -> tuple[Array, Array, Array]:
    """Each frame's likeliest pitch in octaves, its normalised autocorrelation, and its level."""
    taper, frequencies = window("hann", _FRAME), np.fft.rfftfreq(_SIZE, 1 / DETECTOR_RATE)
    frames = sliding_window_view(np.pad(signal, _FRAME // 2), _FRAME)[:-1:DETECTOR_STEP]
    spectra = power(rfft(frames * taper, _SIZE))
    spectra *= (_BAND_HZ[0] <= frequencies) & (frequencies <= _BAND_HZ[1])
    lags = np.arange(_UPSAMPLING * DETECTOR_RATE // _PITCH_HZ[0] + 2)
    sums, of_window = (
        irfft(one.astype(np.complex64), _UPSAMPLING * _SIZE)[..., lags]
        for one in (spectra, power(rfft(taper, _SIZE)))
    )
    correlations = sums / (sums[:, :1] + TINY) * (of_window[0] / of_window)
    # Ignore the peak around lag zero, which is not a pitch period.
    correlations[np.logical_and.accumulate(correlations > 0, axis=1)] = 0
    costs = _OCTAVE_COST * np.log2(lags + 1, dtype=np.float32)
    periods, heights = peaks(lags, correlations - costs)
    periods = np.maximum(periods, 1)
    octaves = np.log2(_UPSAMPLING * DETECTOR_RATE / periods)
    levels = 10 * np.log10(sums[:, 0].astype(float) + TINY)
    return octaves, heights + _OCTAVE_COST * np.log2(periods + 1), levels
