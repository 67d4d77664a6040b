"""The separator of a changing scene: one demixing matrix for every time-frequency point."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, gather, in_memory
from bss_cli.dsp.stft import Framing
from bss_cli.dsp.streaming_stft import stream_istft, stream_stft

_KEPT_BYTES = 200 << 20


@dataclass(frozen=True, eq=False)
class VaryingFilters:
    """Filters that vary with time, such as masks and multichannel Wiener filters.

    A long recording's are too many to keep, so they are computed anew in every pass.
    """

    demixing: Callable[[], Iterator[Array]]
    """Gives (frame, output, M, bin) for `piece` frames at a time, from the first frame on."""
    framing: Framing
    piece: int
    transform: Array  # (bin, M, channel), the fixed step that comes before the demixing
    outputs: Array  # (source,), which of the demixing's outputs each source is
    gain: float = 1.0
    kept: list[Array] | None = None
    """For a short recording: the last input, then its outputs' blocks. Copies share it."""

    @property
    def sources(self) -> int:
        """How many outputs they have."""
        return len(self.outputs)

    @property
    def channels(self) -> int:
        """How many channels they take."""
        return int(self.transform.shape[2])

    @property
    def taps(self) -> None:
        """No fixed filters equal them."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source) of the mixture, or of a recording that is in step with it."""
        if self.kept is None:
            blocks: Iterable[Array] = self._all_outputs(recording)
        else:
            audio = gather(recording)
            if not (self.kept and np.array_equal(audio, self.kept[0])):
                self.kept[:] = audio, *self._all_outputs(in_memory(audio, recording.rate))
            blocks = self.kept[1:]
        return (block[:, self.outputs] * np.float32(self.gain) for block in blocks)

    def permuted(self, permutation: Array) -> Self:
        """The filters with their outputs permuted."""
        return replace(self, outputs=self.outputs[permutation])

    def scaled(self, gain: float) -> Self:
        """The filters with a gain."""
        return replace(self, gain=self.gain * gain)

    def _all_outputs(self, recording: Recording) -> Iterator[Array]:
        pieces = stream_stft(recording.blocks(), self.framing, self.piece)
        separated = map(self._demix, self.demixing(), pieces)
        return stream_istft(separated, self.framing, recording.length)

    def _demix(self, demixing: Array, spectrogram: Array) -> Array:
        frames = min(len(demixing), spectrogram.shape[2])
        inputs = np.ascontiguousarray((self.transform @ spectrogram[:, :, :frames]).T)
        separated = demixing[:frames, :, 0] * inputs[:, None, 0]
        for m in range(1, inputs.shape[1]):
            separated += demixing[:frames, :, m] * inputs[:, None, m]
        return np.asarray(separated).T


def varying_filters(
    demixing: Callable[[], Iterator[Array]],
    framing: Framing,
    piece: int,
    transform: Array,
    sources: int,
    length: int,
) -> VaryingFilters:
    """Filters for a recording of `length` samples. A short one's are computed once, and kept."""
    bins, inputs, _ = transform.shape
    filters = VaryingFilters(demixing, framing, piece, transform, np.arange(sources))
    if 8 * sources * inputs * bins * length / framing.hop > _KEPT_BYTES:
        return filters
    return replace(filters, demixing=partial(iter, list(demixing())), kept=[])
