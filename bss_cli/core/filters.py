"""The separator of a still scene: one matrix of FIR filters."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording


@dataclass(frozen=True, eq=False)
class Filters:
    """FIR demixing filters and the sample rate that they were learned at."""

    taps: Array = field(repr=False)
    """(source, microphone, tap), float32, with a delay of half the taps, rounded down."""
    rate: int
    wav_order: bool = False
    """Whether they expect an Ogg file's channels in WAV's order, and not as it stores them."""
    exact: bool = True
    """False if they only approximate the tracks of a separation that varies with time."""

    @property
    def sources(self) -> int:
        """How many outputs they have."""
        return len(self.taps)

    @property
    def channels(self) -> int:
        """How many channels they take."""
        return int(self.taps.shape[1])

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The filtered blocks (sample, source)."""
        return fir.stream(self.taps, recording.blocks())

    def permuted(self, permutation: Array) -> Self:
        """The filters with their outputs permuted."""
        return replace(self, taps=self.taps[permutation])

    def scaled(self, gain: float) -> Self:
        """The filters with a gain in their taps."""
        return replace(self, taps=self.taps * np.float32(gain))
