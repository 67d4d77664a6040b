"""Selects a limited amount of active audio, spread over the whole recording, to fit models to."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, remixed, runs, within
from bss_cli.core.dsp.resampling import FLAT_SHARE, decimated, speech_factor
from bss_cli.core.dsp.stft import Framing, moving_sum, power, stft
from bss_cli.layout.spans.silence import sounding_cells
from bss_cli.layout.survey import Survey
from bss_cli.layout.variety import STRETCH_CELLS, novel_stretches, stretch_covariances

MOSTLY_TREBLE = 0.2
"""If more than this fraction of the power lies above the speech band, that band alone does not
represent the recording."""

_ACTIVE_SHARE = 10 ** (-30 / 10)
"""A piece of audio with less than this fraction of the power of the loud pieces is treated as
background noise, and is not chosen for the excerpt."""
_AROUND_CELLS = 40
"""Where a source is found at a position that the excerpt lacks, this many cells of 0.1 s before and
after that moment are added to the excerpt too."""
_PIECE_CELLS = 50
"""An excerpt is joined from pieces of this many cells of 0.1 s. The pieces are several seconds
long, because each cut truncates the reverberation."""


@dataclass(frozen=True)
class Excerpt:
    """Concatenated spans of a recording, with their original positions."""

    audio: Array  # (sample, M), each channel with zero mean and unit variance
    rate: int
    spans: Array  # (span, 2): the first sample in the recording, and the one after the last
    deviations: Array  # (M,), the standard deviations by which the channels were divided
    _narrowed: dict[int, "Excerpt"] = field(default_factory=dict, init=False)

    def narrowed(self, factor: int) -> "Excerpt":
        """Return the excerpt decimated by an integer factor."""
        if factor > 1 and factor not in self._narrowed:
            audio, spans = decimated(self.audio, factor), self.spans // factor
            self._narrowed[factor] = Excerpt(audio, self.rate // factor, spans, self.deviations)
        return self._narrowed.get(factor, self)

    def widened(self, filters: Array, microphones: list[int], used: list[int], count: int) -> Array:
        """Adapt filters that were fitted to the excerpt, so that they apply to the whole recording.

        `filters` is (output, used channel, tap), and the result is (output, `count`, tap), with
        zeros for unused channels. Each output gets the level of its entry in `microphones`.
        """
        taps = np.zeros((len(filters), count, filters.shape[2]), np.float32)
        taps[:, used] = filters * (self.deviations[microphones, None] / self.deviations)[..., None]
        return taps

    def power_above(self, edge: float) -> float:
        """Return the fraction of the power above `edge`, given as a fraction of Nyquist."""
        return float(self._spectrum[round(edge * (len(self._spectrum) - 1)) + 1 :].sum())

    def spare_factor(self, lost: float) -> int:
        """Return the largest decimation factor that loses at most the fraction `lost` of power."""
        factors = (k for k in range(2, speech_factor(self.rate) + 1) if self.rate % k == 0)
        return max((k for k in factors if self.power_above(FLAT_SHARE / k) <= lost), default=1)

    @cached_property
    def _spectrum(self) -> Array:
        spectrum = power(stft(self.audio, Framing(512, 2048))).sum(axis=(1, 2))
        return np.asarray(spectrum / (spectrum.sum() + TINY))


def read_excerpt(
    recording: Recording, survey: Survey, spans: Array, channels: list[int]
) -> Excerpt:
    """Read spans of the given channels, and normalise each channel to unit variance."""
    audio = read_spans(recording, spans, channels)
    # The spans already have zero mean, and einsum avoids a copy in double precision.
    deviations = np.sqrt(np.einsum("tm,tm->m", audio, audio, dtype=np.float64) / len(audio))
    overall = np.sqrt(survey.covariance.diagonal()[channels])
    deviations = np.where(deviations > 0, deviations, overall)
    audio /= deviations.astype(np.float32)
    return Excerpt(audio, recording.rate, spans, deviations)


def like_excerpt(recording: Recording, channels: list[int], deviations: Array) -> Recording:
    """Select and scale the channels of the whole recording as was done for an excerpt."""
    gains = (1 / deviations).astype(np.float32)

    def scaled(block: Array) -> Array:
        signals = np.empty((len(channels), len(block)), np.float32)
        for channel, gain, signal in zip(channels, gains, signals, strict=True):
            np.multiply(block[:, channel], gain, out=signal)
        return signals.T

    return remixed(recording, len(channels), scaled)


def choose_spans(recording: Recording, survey: Survey, channels: list[int], most: int) -> Array:
    """Choose sample ranges (span, 2) that contain at most `most` samples in total."""
    levels = survey.levels[:, channels]
    loudness = (levels / levels.mean(axis=0)).mean(axis=1)
    chosen = sounding_cells(survey, channels)
    is_whole = chosen.copy()
    for start, stop, _ in survey.gaps:
        is_whole[start // survey.cell : -(-stop // survey.cell)] &= stop - start <= survey.cell // 5
    # Audio that was filled in from other channels holds no spatial information. Leave out the times
    # with such gaps, unless too little audio would remain.
    chosen = is_whole if is_whole.sum() > min(chosen.sum() / 2, _PIECE_CELLS) else chosen

    budget = max(1, most // survey.cell)
    if chosen.sum() > budget:
        cells = np.flatnonzero(chosen)
        wanted = max(min(budget, 4), budget // _PIECE_CELLS)
        size = budget // wanted
        pieces = cells[: len(cells) // size * size].reshape(-1, size)
        # Measure each piece by its upper-quartile level, which ignores brief bangs and pauses.
        piece_levels = np.quantile(loudness[pieces], 0.75, axis=1)
        ranked = np.sort(piece_levels)[::-1]
        least = min(_ACTIVE_SHARE * ranked[wanted // 4], ranked[wanted - 1])
        active = np.flatnonzero(piece_levels >= least)
        spread = ((np.arange(wanted) + 0.5) * len(active) / wanted).astype(int)
        usable, chosen = chosen, np.zeros_like(chosen)
        chosen[pieces[active[spread]]] = True
        chosen = _with_variety(recording, survey.cell, channels, chosen, usable)

    # The last cell also covers the leftover samples at the end.
    return np.where(runs(chosen) == len(chosen), recording.length, runs(chosen) * survey.cell)


def _with_variety(
    recording: Recording, cell: int, channels: list[int], chosen: Array, usable: Array
) -> Array:
    """Swap part of the excerpt for audio from source positions that it lacks.

    `chosen`, `usable` and the result are masks over the recording's cells of `cell` samples.
    """
    covariances = stretch_covariances(recording, channels, cell)
    stretches = np.arange(len(covariances) * STRETCH_CELLS).reshape(-1, STRETCH_CELLS)
    covariances[~usable[stretches].all(axis=1)] = 0
    most = chosen.sum() // (3 * STRETCH_CELLS)
    novel, whole = np.zeros_like(chosen), np.asarray(chosen[stretches].all(axis=1))
    novel[stretches[novel_stretches(covariances, whole, most)]] = True
    if not novel.any():
        return chosen
    # Also take the audio around each newly found source position. It is likely to hold that
    # source's softer speech, and its overlaps with other talkers.
    novel = (moving_sum(novel.astype(int), _AROUND_CELLS) > 0) & usable
    novel &= np.cumsum(novel) <= chosen.sum() * 2 // 3
    # Keep only part of the original selection. A rare source is modelled badly if the common
    # sources fill the excerpt.
    pieces, share = runs(chosen), (len(channels) - 1) / (len(channels) + 4)
    kept = max(1, int(len(pieces) * min(share, 1 - novel.sum() / chosen.sum())))
    for start, stop in pieces[((np.arange(kept) + 0.5) * len(pieces) / kept).astype(int)]:
        novel[start:stop] = True
    return np.asarray(novel & (np.cumsum(novel) <= chosen.sum()))


def read_spans(recording: Recording, spans: Array, channels: list[int]) -> Array:
    """Concatenate the spans as (sample, channel), removing each mean and fading the joints."""
    starts = np.concatenate([[0], np.cumsum(spans[:, 1] - spans[:, 0])])
    audio = np.zeros((starts[-1], len(channels)), np.float32, order="F")
    pieces = np.split(audio, starts[1:-1])
    for k, place, part in within(recording.blocks(), spans):
        pieces[k][place] = part[:, channels]
    for piece, (start, stop) in zip(pieces, spans, strict=True):
        piece -= piece.mean(axis=0, dtype=np.float64)
        fade = np.linspace(0, 1, max(1, min(len(piece) // 2, recording.rate // 100)))[:, None]
        if start > 0:
            piece[: len(fade)] *= fade
        if stop < recording.length:
            piece[-len(fade) :] *= fade[::-1]
    return audio
