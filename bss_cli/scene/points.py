"""The STFT features for diarization: which time-frequency points are loud, and their directions.

Everything is computed at 16 kHz, in frames of 64 ms, on a window of about a minute at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory
from bss_cli.core.dsp.moments import pack
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, transform_frames
from bss_cli.core.dsp.streaming_stft import stream_frames
from bss_cli.core.dsp.threads import Result, map_stream
from bss_cli.methods.spatial.covariances import inverse_root, scatter, unit_points

RATE = 16_000
FRAMING = short_framing(RATE)
HOP_SECONDS = FRAMING.hop / RATE
BIN_HZ = RATE / FRAMING.size
CELL = 16
"""The number of STFT frames in a "cell", the half-second block that is clustered by position. Half
a second is about the shortest time for which anyone speaks alone."""
SMOOTH_BINS = 10
"""The bins on each side over which spectra are smoothed. A room's response decorrelates within a
few bins, while that of the direct path barely changes over this range."""
FIRST_BIN = 6
MUTED = 1e-9
"""A microphone is digitally silent if it has less than this fraction of the channels' mean
power."""

_HIGHEST_HZ = 4000
_WINDOW_CELLS = 120
_WINDOW_MOMENTS = 7680
"""An analysis window's length in half-second cells, times the squared number of channels, is at
most this. Recordings with many channels thus get shorter windows, which bounds the memory."""
_STEADY_FRAMES = 125
"""Sound that lasts for this many frames (four seconds) without a gap counts as noise. Speech has
gaps in every frequency bin."""
_LOUD_OVER_FLOOR = 10
"""A time-frequency point counts as loud if its power is this many times its bin's noise floor."""
_TAIL_SHARE, _TAIL_FRAMES = 0.01, 16
"""A point is treated as reverberation if it has less than this fraction of its bin's peak power in
this many recent frames (half a second)."""


@dataclass(frozen=True)
class Points:
    """The time-frequency points of one window, up to about a minute long, of a recording."""

    audio: Array  # (sample, M), the samples that the window's frames cover
    whitening: Array  # (bin, M, M), for the bins used for localisation, from `FIRST_BIN` on

    @cached_property
    def spectrogram(self) -> Array:
        """The STFT (all bins, M, frame)."""
        return transform_frames(self.audio.T, FRAMING)

    @property
    def band(self) -> slice:
        """The bins used for localisation. An axis called `bin` in this class covers only these."""
        return slice(FIRST_BIN, FIRST_BIN + len(self.whitening))

    @property
    def highest_hz(self) -> float:
        """The highest frequency of the MFCCs: 7 kHz, unless the recording's rate is too low."""
        top = self.band.stop * BIN_HZ
        return 7000 if top >= _HIGHEST_HZ else top

    @cached_property
    def moments(self) -> Array:
        """The outer product z·zᴴ at each time-frequency point, packed as (bin, 1, M², frame).

        z is the vector of the microphones' STFT values, whitened and scaled to unit length.
        """
        directions = unit_points(self.whitening @ unit_points(self.spectrogram[self.band]))
        return pack(directions, directions.shape[2])

    @cached_property
    def powers(self) -> Array:
        """The power averaged over the microphones, in every STFT bin: (bin, frame)."""
        return np.asarray(power(self.spectrogram).mean(axis=1))

    @cached_property
    def is_live(self) -> Array:
        """True where a microphone is not digitally silent, with shape (M, frame)."""
        powers = power(self.spectrogram[self.band][::8]).sum(axis=0)
        return np.asarray(powers > MUTED * powers.mean(axis=0))

    @cached_property
    def floors(self) -> Array:
        """The noise floor (all bins, frame): a running minimum of the power, then a maximum.

        The maximum lets the floor rise without delay when a machine is switched on.
        """
        smooth, totals = moving_sum(self.powers, 2, axis=1) / 5, self.powers.sum(axis=0)
        smooth = moving_sum(smooth, 1) / 3
        # Ignore digital silence, which would pull down the noise floor of the frames around it.
        smooth[:, moving_sum(totals <= 1e-10 * totals.max(), 3) > 0] = smooth.max()
        reach = _STEADY_FRAMES // 2
        least = _running(np.minimum, smooth, reach, reach)
        return np.asarray(_running(np.maximum, least, reach, reach) + TINY)

    @cached_property
    def levels(self) -> Array:
        """The ratio of the power to the noise floor, with shape (bin, frame)."""
        return np.asarray(self.powers[self.band] / self.floors[self.band])

    @cached_property
    def loud(self) -> Array:
        """A mask that is 1 where the power is above the noise and the reverberation, else 0.

        The shape is (bin, frame).
        """
        powers = self.powers[self.band]
        recent = _running(np.maximum, powers, _TAIL_FRAMES - 1, 0)
        return np.asarray(
            (self.levels > _LOUD_OVER_FLOOR) & (powers > _TAIL_SHARE * recent), np.float32
        )

    def whole_band(self, mask: Array) -> Array:
        """Extend a mask (bin, frame) to all bins, using each frame's mean outside `band`."""
        whole = np.repeat(mask.mean(axis=0)[None], len(self.spectrogram), axis=0)
        whole[self.band] = mask
        return whole

    def scatters(self, weights: Array) -> Array:
        """One spatial scatter matrix per mixture component: the weighted sum of `moments`.

        `weights` has the shape (bin, component, frame), and the result (component, bin, M²).
        """
        return np.asarray(weights @ self.moments[:, 0].swapaxes(1, 2)).swapaxes(0, 1)


def _running(extreme: np.ufunc, values: Array, before: int, after: int) -> Array:
    """A running minimum or maximum of values (bin, frame), over `before` and `after` frames.

    The window's width doubles in each step, which is several times as fast as SciPy's filters.
    """
    values, width = np.pad(values, ((0, 0), (before, after)), "edge"), 1
    while step := min(width, before + after + 1 - width):
        values, width = extreme(values[:, :-step], values[:, step:]), width + step
    return values


def smooth_whitening(audio: Array, rate: int) -> Array:
    """Spatial whitening matrices for the loud parts of `audio`, smoothed over frequency.

    Whitening each bin by itself would erase the fine structure of a dominant talker's room
    response, which is what tells talkers apart best. `audio` has the shape (sample, M), and the
    result (bin, M, M).
    """
    bins, channels = int(min(_HIGHEST_HZ, 0.47 * rate) / BIN_HZ) - FIRST_BIN, audio.shape[1]
    padded = np.pad(gather(at_rate(in_memory(audio, rate), RATE)).T, ((0, 0), (FRAMING.hop,) * 2))
    points = Points(padded.T, np.empty((bins, channels, channels)))
    sums = scatter(unit_points(points.spectrogram[points.band]), points.loud + np.float32(1e-6))
    return inverse_root(
        moving_sum(sums / (points.loud.sum(axis=1) + 1)[:, None, None], SMOOTH_BINS)
    )


def stream_points(recording: Recording, whitening: Array) -> Iterator[Points]:
    """Split a recording sampled at `RATE` into analysis windows of about equal length.

    The window length is a multiple of `CELL` frames.
    """
    cells = recording.length // (FRAMING.hop * CELL) + 1
    windows = -(-cells // min(_WINDOW_CELLS, _WINDOW_MOMENTS // recording.channels**2))
    for audio in stream_frames(recording.blocks(), FRAMING, CELL * -(-cells // windows)):
        yield Points(audio, whitening)


def map_windows(
    function: Callable[[Points], Result], windows: Iterable[Points]
) -> Iterator[Result]:
    """Apply a function to two windows at a time; more would take too much memory."""
    return map_stream(function, windows, most=2)
