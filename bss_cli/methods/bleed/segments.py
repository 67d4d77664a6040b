"""Splits an excerpt into overlapping segments, so that paths can be applied by FFT convolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bss_cli.core.dsp import Array

PATH_FRAMES, _SEGMENT_FRAMES = 2, 8
"""`PATH_FRAMES` is the length of a bleed filter, and `_SEGMENT_FRAMES` that of an FFT segment, both
in frame lengths. Longer segments would be faster, but make some tracks with sustained notes over 10
dB worse."""
FIRST_FRAME, _END_FRAME = 2 * PATH_FRAMES, 2 * _SEGMENT_FRAMES - 2
"""Of a segment's half-overlapping STFT frames, only those in this range are used. Earlier frames
are corrupted by the circular convolution, and later ones belong to the next segment."""


@dataclass(frozen=True)
class Segments:
    """The positions and sizes of an excerpt's segments, in samples."""

    starts: Array
    length: int  # of the excerpt
    frame: int
    rate: int

    @property
    def taps(self) -> int:
        """The length in samples of the filter that models bleed from one microphone to another."""
        return PATH_FRAMES * self.frame

    @property
    def size(self) -> int:
        """The length of a segment."""
        return _SEGMENT_FRAMES * self.frame

    @cached_property
    def is_valid(self) -> Array:
        """Flags (segment, frame, 1) for the frames that lie wholly inside the excerpt."""
        ends = np.arange(_END_FRAME - FIRST_FRAME) * self.frame // 2 + self.frame
        return np.asarray(self.starts[:, None] + ends <= self.length)[..., None]

    @cached_property
    def _window(self) -> Array:
        return np.sin(np.pi * (np.arange(self.frame, dtype=np.float32) + 0.5) / self.frame)

    def cut(self, signal: Array) -> Array:
        """Cut a signal (sample,) into segments (segment, sample)."""
        padded = np.pad(signal, (self.taps, self.size))
        return np.array([padded[start : start + self.size] for start in self.starts])

    def stft(self, segments: Array, first: int = FIRST_FRAME) -> Array:
        """The energy-preserving STFT: (segment, sample) -> (segment, frame, bin)."""
        frames = sliding_window_view(segments, self.frame, axis=1)[:, :: self.frame // 2]
        return np.asarray(fft.rfft(frames[:, first:_END_FRAME] * self._window, norm="ortho"))

    def weighted(self, segments: Array, weights: Array) -> Array:
        """Multiply the STFT of segments (segment, sample) by `weights`, and transform back.

        Only the frames from `FIRST_FRAME` to `_END_FRAME` are kept.
        """
        spectra = self.stft(segments)
        spectra *= weights
        frames = fft.irfft(spectra, norm="ortho")
        frames *= self._window
        halves = np.zeros((len(segments), 2 * _SEGMENT_FRAMES, self.frame // 2), np.float32)
        halves[:, FIRST_FRAME:_END_FRAME] = frames[..., : self.frame // 2]
        halves[:, FIRST_FRAME + 1 : _END_FRAME + 1] += frames[..., self.frame // 2 :]
        return halves.reshape(segments.shape)


def segments_of(length: int, frame: int, rate: int) -> Segments:
    """Lay out segments so that each frame of an excerpt belongs to exactly one of them."""
    step = (_END_FRAME - FIRST_FRAME) * frame // 2
    return Segments(np.arange(0, length, step), length, frame, rate)
