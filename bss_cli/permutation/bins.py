"""What a permutation method is given, and the activity sequences that most of them compare."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import frame_means
from bss_cli.dsp.stft import empty_level, power
from bss_cli.dsp.threads import chunks, map_threads

ActivityKind: TypeAlias = Literal["power-ratio", "envelope"]


@dataclass(frozen=True)
class SeparatedBins:
    """ICA's result, with the outputs of every bin in an order of their own.

    A method returns orders (bin, source): the output that belongs to each source.
    """

    mixture: Mixture
    unmixing: Array  # (bin, N, N), on the whitened data
    mixing: Array  # (bin, M, N)
    reference: int = 0  # the microphone that the outputs are scaled to
    positions: Array | None = None  # (M, 3), in metres
    images: Array | None = None  # (N, sample, M), the true sources at the microphones

    @property
    def demixing(self) -> Array:
        """(bin, N, M), scaled to the reference microphone."""
        return self.mixture.demixing(self.unmixing, self.mixing, self.reference)

    @property
    def audibility(self) -> Array:
        """Weights (bin,): near one for bins that hold sound, and near zero for empty ones."""
        spectrum = power(self.mixture.dewhitening).sum(axis=(1, 2))
        empty = empty_level(spectrum, self.mixture.rate)
        return np.asarray(spectrum / (spectrum + empty), np.float32)

    @property
    def importance(self) -> Array:
        """Weights (bin,). As in hearing, bins count equally up to 1 kHz, and octaves above."""
        return np.asarray(self.audibility / (1 + self.mixture.frequencies / 1000), np.float32)


def activity(bins: SeparatedBins, kind: ActivityKind, centred: bool = True) -> Array:
    """Sequences (bin, N, frame) of unit length, so that a dot product is a correlation."""
    whitened = bins.mixture.whitened
    loudness = np.sqrt(power(bins.mixing).sum(axis=1))
    loudness /= loudness.max(axis=1, keepdims=True) + TINY
    unmixing = (bins.unmixing * loudness[:, :, None]).astype(np.complex64)
    sequences = np.empty(whitened.shape, np.float32)

    def measure(part: slice) -> None:
        values = np.abs(unmixing[part] @ whitened[part])
        if kind == "power-ratio":
            values *= values
            values *= 1 / (values.sum(axis=1, keepdims=True) + TINY)
        if centred:
            values -= frame_means(values)[..., None]
        sequences[part] = unit_length(values)

    map_threads(measure, chunks(len(whitened), 2 * whitened[0].nbytes))
    return sequences


def unit_length(sequences: Array) -> Array:
    """Scale the last axis to length one."""
    lengths = np.sqrt(np.vecdot(sequences, sequences) + TINY)
    return np.asarray(sequences * (1 / lengths)[..., None])


def correlations(slots: Array, items: Array) -> Array:
    """Sequences (..., slot, frame) and (..., item, frame) -> scores (..., slot, item)."""
    return np.asarray(slots @ items.swapaxes(-1, -2))
