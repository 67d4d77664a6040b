"""The separator of a changing scene: one demixing matrix for every time-frequency point."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, TypeAlias, TypeVar

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, gather, in_memory

Piece = TypeVar("Piece")
Render: TypeAlias = Callable[[Recording], Iterator[Array]]
"""Gives the blocks (sample, output) of the mixture, or of a recording that is in step with it."""

_KEPT_BYTES = 128 << 20


@dataclass(frozen=True, eq=False)
class VaryingFilters:
    """Filters that vary with time, such as masks and multichannel Wiener filters.

    They are too many to keep, so they are computed anew in every pass.
    """

    render: Render
    channels: int
    outputs: Array  # (source,), which of the rendered outputs each source is
    gain: float = 1.0
    kept: list[Array] = field(default_factory=list)
    """For a short recording: the last input, then its outputs' blocks. Copies share it."""

    @property
    def sources(self) -> int:
        """How many outputs they have."""
        return len(self.outputs)

    @property
    def taps(self) -> None:
        """No fixed filters equal them."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The blocks (sample, source) of the mixture, or of a recording that is in step with it."""
        if 4 * recording.length * (self.channels + self.sources) > _KEPT_BYTES:
            blocks: Iterable[Array] = self.render(recording)
        else:
            audio = gather(recording)
            if not (self.kept and np.array_equal(audio, self.kept[0])):
                self.kept[:] = audio, *self.render(in_memory(audio, recording.rate))
            blocks = self.kept[1:]
        # Each source stays one run in memory, as it was rendered and as it will be written.
        return ((block.T[self.outputs] * np.float32(self.gain)).T for block in blocks)

    def permuted(self, permutation: Array) -> Self:
        """The filters with their outputs permuted."""
        return replace(self, outputs=self.outputs[permutation])

    def scaled(self, gain: float) -> Self:
        """The filters with a gain."""
        return replace(self, gain=self.gain * gain)


def kept_if_small(
    pieces: Callable[[], Iterator[Piece]], size: float
) -> Callable[[], Iterator[Piece]]:
    """The same pieces, computed now and only once if their `size` in bytes allows it."""
    return pieces if size > _KEPT_BYTES else partial(iter, list(pieces()))
