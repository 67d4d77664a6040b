"""An excerpt in overlapping segments, within which convolution with a path may be circular."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bss_cli.core.dsp import Array

PATH_FRAMES, _SEGMENT_FRAMES = 2, 8


@dataclass(frozen=True)
class Segments:
    """An excerpt in overlapping pieces, within which convolution may be circular."""

    length: int
    frame: int
    rate: int

    @property
    def taps(self) -> int:
        return PATH_FRAMES * self.frame

    @property
    def size(self) -> int:
        return _SEGMENT_FRAMES * self.frame

    @cached_property
    def starts(self) -> Array:
        return np.arange(0, self.length, self.size - self.taps - self.frame)

    @cached_property
    def is_valid(self) -> Array:
        """The frames (segment, frame, 1) whose convolutions do not wrap round."""
        frames = np.arange(2 * _SEGMENT_FRAMES)
        ends = self.starts[:, None] + frames * self.frame // 2 + self.frame - self.taps
        is_inner = (frames >= 2 * PATH_FRAMES) & (frames < len(frames) - 2)
        return np.asarray((is_inner & (ends <= self.length))[..., None])

    @cached_property
    def window(self) -> Array:
        return np.sin(np.pi * (np.arange(self.frame, dtype=np.float32) + 0.5) / self.frame)

    def cut(self, signal: Array) -> Array:
        """(sample,) -> (segment, sample)."""
        padded = np.pad(signal, (self.taps, self.size))
        return np.array([padded[start : start + self.size] for start in self.starts])

    def stft(self, segments: Array) -> Array:
        """(segment, sample) -> (segment, frame, bin), keeping the energy."""
        halves = segments.reshape(len(segments), -1, self.frame // 2)
        frames = np.concatenate([halves, np.roll(halves, -1, axis=1)], axis=2)
        return np.asarray(fft.rfft(frames * self.window, norm="ortho"))

    def istft(self, spectra: Array) -> Array:
        """The inverse, which is the adjoint too."""
        first, second = np.split(fft.irfft(spectra, norm="ortho") * self.window, 2, axis=2)
        return np.asarray(first + np.roll(second, 1, axis=1)).reshape(len(spectra), -1)
