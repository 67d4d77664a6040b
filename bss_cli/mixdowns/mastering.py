"""Brings a mix to its target loudness, and limits its true peaks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, resized, twice
from bss_cli.core.dsp.gains import with_gains
from bss_cli.core.dsp.threads import read_ahead
from bss_cli.mixdowns.loudness import (
    STEP_SECONDS,
    integrated_lufs,
    loudness_range,
    stream_peaks,
    stream_powers,
)

CEILING_DB = -1.5
"""The limiter's ceiling is 0.5 dB below the usual limit of -1 dBTP, because true-peak meters differ
by nearly that much."""
_CELLS_PER_STEP, _CELLS_AT_ONCE = 20, 1000
_LIMITER_CELLS = 5
"""The half-width of the limiter's smoothing window, in 5 ms intervals. Attack and release each last
about twice this long."""
_ROUNDS = 8


def cell_size(rate: int) -> int:
    """Return the number of samples in one cell, the 5 ms interval of the limiter's gain curve."""
    return max(1, round(STEP_SECONDS * rate / _CELLS_PER_STEP))


def step_size(rate: int) -> int:
    """Return the length of a loudness meter step in samples."""
    return _CELLS_PER_STEP * cell_size(rate)


@dataclass(frozen=True)
class Meter:
    """The K-weighted power and the true peak of each 5 ms interval (cell), over all channels."""

    powers: Array
    peaks: Array

    def times(self, gains: Array | float) -> "Meter":
        """Return the readings after applying `gains` (cell,)."""
        return Meter(self.powers * gains**2, self.peaks * gains)

    @property
    def steps(self) -> Array:
        """The mean power in each step (step,)."""
        starts = np.arange(0, len(self.powers), _CELLS_PER_STEP)
        return np.asarray(np.add.reduceat(self.powers, starts) / _CELLS_PER_STEP)

    @property
    def fields(self) -> dict[str, float | None]:
        """The figures for the report. A figure is None if silence leaves it undefined."""
        figures = {
            "loudness_lufs": integrated_lufs(self.steps),
            "range_lu": loudness_range(self.steps),
            "true_peak_db": 20 * np.log10(self.peaks.max()) if self.peaks.any() else -np.inf,
        }
        return {key: round(float(x), 2) if np.isfinite(x) else None for key, x in figures.items()}


def metered(audio: Recording) -> Meter:
    """Measure the powers and the true peaks, in one complete pass over the audio."""
    cell, blocks = cell_size(audio.rate), audio.blocks()
    first, second = twice(read_ahead(blocks))
    streams = [
        stream_powers(replace(audio, blocks=lambda: first), cell),
        stream_peaks(replace(audio, blocks=lambda: second), cell),
    ]
    in_turns = zip(*(resized(stream, _CELLS_AT_ONCE) for stream in streams), strict=True)
    readings = [(powers.sum(axis=1), peaks.max(axis=1)) for powers, peaks in in_turns]
    return Meter(*map(np.concatenate, zip(*readings, strict=True)))


def master_gains(
    meter: Meter, target: float, ceiling_db: float, limits: bool
) -> tuple[float, Array]:
    """Return the constant gain before the limiter, and the total gain for each 5 ms interval.

    Limiting reduces the loudness, so the constant gain is raised iteratively to compensate.
    """
    allowed = 10 ** (ceiling_db / 20) / (maximum_filter1d(meter.peaks, 3).astype(float) + TINY)
    allowed, drive, missing_db = minimum_filter1d(allowed, 2 * _LIMITER_CELLS + 1), 1.0, 0.0
    for _ in range(_ROUNDS):
        drive = min(drive * 10 ** (missing_db / 20), np.inf if limits else allowed.min())
        # This moving average is no wider than the minimum filter above, so the smoothed gain never
        # lets a peak exceed the ceiling.
        curve = uniform_filter1d(np.minimum(allowed, drive), 2 * _LIMITER_CELLS + 1)
        loudness = integrated_lufs(meter.times(curve).steps)
        missing_db = target - loudness if np.isfinite(loudness) else 0
    return drive, curve


def mastered(audio: Recording, curve: Array) -> Recording:
    """Apply the gain curve from `master_gains`."""
    return with_gains(audio, (np.arange(len(curve)) + 0.5) * cell_size(audio.rate), curve[:, None])
