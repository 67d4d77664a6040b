"""Finds test tones: one steady sine wave, which is used to line up the levels of a recording."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, read_pieces, runs
from bss_cli.core.dsp.stft import moving_sum, power
from bss_cli.layout.records import Span
from bss_cli.layout.survey import Survey

_LEAST_CELLS = 20
"""A test tone lasts at least two seconds. A beep that censors a word is shorter."""
_STEADY_DB = 0.1
"""A tone's level changes by less than this between consecutive 0.1 s cells. Even white noise varies
more."""
_LINE_SHARE, _LOWEST_HZ = 0.99, 200
"""A test tone has at least the fraction `_LINE_SHARE` of its power at one frequency. That frequency
is above `_LOWEST_HZ`, which excludes mains hum."""


def find_tones(recording: Recording, survey: Survey, channels: list[int]) -> list[Span]:
    """Return a span for each tone in each channel, in the channel's own time."""
    levels, seconds = 10 * np.log10(survey.levels + TINY), survey.cell / recording.rate
    found = [
        (c, start, stop + 1)
        for c in channels
        for start, stop in runs(np.abs(np.diff(levels[:, c])) < _STEADY_DB)
        if _LEAST_CELLS <= stop + 1 - start < len(levels) - _LEAST_CELLS
        and survey.levels[start, c] > TINY
    ]
    if not found:
        return []
    # Read three 0.2 s pieces of each candidate tone: at its middle, its start and its end.
    cells = np.array([((start + stop) // 2, start - 1, stop - 1) for _, start, stop in found])
    owners = np.repeat([c for c, _, _ in found], 3).tolist()
    pieces = read_pieces(recording, owners, cells.reshape(1, -1) * survey.cell, 2 * survey.cell)
    spans = []
    for (c, start, stop), (middle, head, tail) in zip(
        found, pieces.reshape(len(found), 3, -1), strict=True
    ):
        if _is_one_line(middle, recording.rate):
            early, late = _reach(head[::-1], recording.rate), _reach(tail, recording.rate)
            first, last = (start + 1) * seconds - early, (stop - 1) * seconds + late
            spans.append(Span("tone", float(max(first, 0)), float(last), (c,)))
    return spans


def _is_one_line(signal: Array, rate: int) -> bool:
    spectrum = power(np.fft.rfft((signal - signal.mean()) * np.hanning(len(signal))))
    is_high = spectrum.argmax() * rate / len(signal) > _LOWEST_HZ
    return bool(is_high and moving_sum(spectrum, 3).max() > _LINE_SHARE * spectrum.sum())


def _reach(signal: Array, rate: int) -> float:
    """Return the time in seconds at which a tone ends, given that it fills the first half."""
    half, signal = len(signal) // 2, signal.astype(float)
    # A sine wave obeys x[n - 1] + x[n + 1] = a · x[n], which also holds well during a fade.
    middle, sides = signal[1:-1], signal[:-2] + signal[2:]
    factor = sides[: half - 2] @ middle[: half - 2] / (middle[: half - 2] @ middle[: half - 2])
    period = rate // _LOWEST_HZ
    errors, powers = (moving_sum(x**2, period) for x in (sides - factor * middle, middle))
    is_tone = errors < 10 * np.median(errors[:half] / powers[:half]) * powers + 1e-4 * powers
    is_tone[: half - 2 * period] = True
    return min(int(np.argmin(np.r_[is_tone, False])) + 2 * period, len(signal)) / rate
