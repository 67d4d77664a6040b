"""An excerpt in overlapping segments, within which convolution with a path may be circular."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bss_cli.core.dsp import Array

PATH_FRAMES, _SEGMENT_FRAMES = 2, 8
"""Longer segments would be quicker, but some tracks of held notes then lose over 10 dB."""
FIRST_FRAME, _END_FRAME = 2 * PATH_FRAMES, 2 * _SEGMENT_FRAMES - 2
"""A segment's own frames, which overlap by half. Before them a convolution wraps round, and after
them the next segment's begin."""


@dataclass(frozen=True)
class Segments:
    """Where they lie, in samples."""

    starts: Array
    length: int  # of the excerpt
    frame: int
    rate: int

    @property
    def taps(self) -> int:
        """The length of a path."""
        return PATH_FRAMES * self.frame

    @property
    def size(self) -> int:
        """The length of a segment."""
        return _SEGMENT_FRAMES * self.frame

    @cached_property
    def is_valid(self) -> Array:
        """Which own frames (segment, frame, 1) lie inside the excerpt."""
        ends = np.arange(_END_FRAME - FIRST_FRAME) * self.frame // 2 + self.frame
        return np.asarray(self.starts[:, None] + ends <= self.length)[..., None]

    @cached_property
    def _window(self) -> Array:
        return np.sin(np.pi * (np.arange(self.frame, dtype=np.float32) + 0.5) / self.frame)

    def cut(self, signal: Array) -> Array:
        """(sample,) -> (segment, sample)."""
        padded = np.pad(signal, (self.taps, self.size))
        return np.array([padded[start : start + self.size] for start in self.starts])

    def stft(self, segments: Array, first: int = FIRST_FRAME) -> Array:
        """(segment, sample) -> (segment, frame, bin), keeping the energy."""
        frames = sliding_window_view(segments, self.frame, axis=1)[:, :: self.frame // 2]
        return np.asarray(fft.rfft(frames[:, first:_END_FRAME] * self._window, norm="ortho"))

    def weighted(self, segments: Array, weights: Array) -> Array:
        """Segments (segment, sample) with their own frames' points scaled, and the others zero."""
        spectra = self.stft(segments)
        spectra *= weights
        frames = fft.irfft(spectra, norm="ortho")
        frames *= self._window
        halves = np.zeros((len(segments), 2 * _SEGMENT_FRAMES, self.frame // 2), np.float32)
        halves[:, FIRST_FRAME:_END_FRAME] = frames[..., : self.frame // 2]
        halves[:, FIRST_FRAME + 1 : _END_FRAME + 1] += frames[..., self.frame // 2 :]
        return halves.reshape(segments.shape)


def segments_of(length: int, frame: int, rate: int) -> Segments:
    """The segments whose own frames cover an excerpt once."""
    step = (_END_FRAME - FIRST_FRAME) * frame // 2
    return Segments(np.arange(0, length, step), length, frame, rate)
