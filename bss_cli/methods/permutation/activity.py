"""Activity sequences: how active each bin's outputs are over time, from ICA or from masks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import empty_level, frame_means
from bss_cli.core.dsp.threads import chunks, map_threads

ActivityKind: TypeAlias = Literal["power-ratio", "envelope"]


@dataclass(frozen=True)
class Activity:
    """The output magnitudes of every bin before alignment, so in arbitrary order per bin."""

    shape: tuple[int, ...]  # (bin, N, frame)
    magnitudes: Callable[[slice], Array]
    """Returns the magnitudes of a slice of bins, as a new float32 array. The scale may differ
    between bins, but not between the outputs of one bin."""
    spectrum: Array  # (bin,), the mixture's power
    frequencies: Array  # (bin,), in Hz, from 0 to half the sample rate

    @property
    def audibility(self) -> Array:
        """Weights (bin,): near one for bins that hold sound, and near zero for empty ones."""
        empty = empty_level(self.spectrum, round(2 * self.frequencies[-1]))
        return np.asarray(self.spectrum / (self.spectrum + empty), np.float32)

    @property
    def importance(self) -> Array:
        """Perceptual weights (bin,): about equal per bin below 1 kHz, and per octave above."""
        return np.asarray(self.audibility / (1 + self.frequencies / 1000), np.float32)

    def sequences(self, kind: ActivityKind, centred: bool = True) -> Array:
        """Sequences (bin, N, frame) of unit length, so that a dot product is a correlation."""
        sequences = np.empty(self.shape, np.float32)

        def measure(part: slice) -> None:
            values = self.magnitudes(part)
            if kind == "power-ratio":
                values *= values
                values *= 1 / (values.sum(axis=1, keepdims=True) + TINY)
            if centred:
                values -= frame_means(values)[..., None]
            sequences[part] = unit_rows(values)

        map_threads(measure, chunks(len(sequences), 4 * sequences[0].nbytes))
        return sequences


def correlations(slots: Array, items: Array) -> Array:
    """Correlate every sequence in `slots` with every sequence in `items`, by dot products.

    The inputs are (..., slot, frame) and (..., item, frame), and the result is (..., slot, item).
    """
    return np.asarray(slots @ items.swapaxes(-1, -2))
