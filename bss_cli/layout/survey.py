"""Measures a recording's levels, DC offsets and clipping in one pass."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, resized, with_starts

_CELL_SECONDS = 0.1
_SAMPLED_CELLS = 60
_NEAR_PEAK = 0.9999
"""A sample that reaches this fraction of the peak may be clipped."""


@dataclass(frozen=True)
class Survey:
    """Statistics of a whole recording, which is divided into cells of 0.1 s."""

    cell: int  # the length of a cell in samples
    levels: Array  # (cell, M), each cell's variance
    means: Array  # (M,)
    has_offset: Array  # (M,), whether the mean is a DC offset and not just low-frequency sound
    covariance: Array  # (M, M), about each cell's own mean
    clipped: Array  # (M,), the fraction of the samples that are clipped
    sample: Array  # (cell, M, sample), evenly spaced cells with their means removed
    gaps: tuple[tuple[int, int, int], ...] = ()  # (start, stop, channel) of missing audio

    @property
    def is_steady(self) -> Array:
        """Which channels (M,) keep one level throughout, as hiss does."""
        return np.asarray(self.levels.max(axis=0) < 4 * self.levels.mean(axis=0))

    def of(self, channels: list[int]) -> "Survey":
        """The survey of a recording that has only these channels."""
        return Survey(
            self.cell,
            self.levels[:, channels],
            self.means[channels],
            self.has_offset[channels],
            self.covariance[np.ix_(channels, channels)],
            self.clipped[channels],
            self.sample[:, channels],
            tuple((a, b, channels.index(c)) for a, b, c in self.gaps if c in channels),
        )

    def offset_over(self, share: float) -> Array:
        """Mark the channels (M,) whose DC offset exceeds `share` of their standard deviation."""
        return np.asarray(self.has_offset & (self.means**2 > share**2 * self.covariance.diagonal()))


def survey(recording: Recording) -> Survey:
    """Measure a recording."""
    cell = max(1, round(_CELL_SECONDS * recording.rate))
    channels, length = recording.channels, recording.length
    levels, means, products = [], [], np.zeros((channels, channels))
    sample, stride = [], length // (cell * _SAMPLED_CELLS) + 1
    peaks, flat = np.zeros(channels), np.zeros(channels)
    for first, block in with_starts(resized(recording.blocks(), 10 * cell)):
        signals = np.array(block.T, np.float64, order="C")
        tops = np.maximum(signals.max(axis=1), -signals.min(axis=1))
        # Clipping holds the extreme value for several samples; a natural peak touches it once.
        flat[tops > peaks * 1.001] = 0
        peaks = np.maximum(peaks, tops)
        for m in np.flatnonzero(tops >= _NEAR_PEAK * peaks):
            at_top = np.abs(signals[m]) >= _NEAR_PEAK * peaks[m]
            flat[m] += np.count_nonzero(at_top[1:] & at_top[:-1])

        cells = signals[:, : len(block) // cell * cell].reshape(channels, -1, cell)
        means.append(cells.mean(axis=2).T)
        cells -= means[-1].T[:, :, None]
        levels.append(np.vecdot(cells, cells).T / cell)
        sample.append(cells[:, -(first // cell) % stride :: stride].astype(np.float32))
        centred = cells.reshape(channels, -1)
        products += np.vecdot(centred[:, None], centred)
    centres, covariance = np.vstack(means), products / length
    mean, chance = centres.mean(axis=0), 4 * centres.std(axis=0) / np.sqrt(len(centres))
    has_offset = np.abs(mean) > np.maximum(chance, 1e-3 * np.sqrt(covariance.diagonal()))
    sampled = np.concatenate(sample, axis=1).swapaxes(0, 1)
    return Survey(cell, np.vstack(levels), mean, has_offset, covariance, flat / length, sampled)
