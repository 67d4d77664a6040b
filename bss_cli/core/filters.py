"""The separator for sources that do not move: one matrix of time-invariant FIR filters."""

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
    """Whether the filters expect an Ogg file's channels in WAV order, not in the stored order."""
    exact: bool = True
    """False if the filters only approximate the output of a time-varying separator."""

    @property
    def sources(self) -> int:
        """The number of outputs."""
        return len(self.taps)

    @property
    def channels(self) -> int:
        """The number of input channels."""
        return int(self.taps.shape[1])

    def stream(self, recording: Recording) -> Iterator[Array]:
        """Filter the recording, and yield the outputs as blocks (sample, source)."""
        return fir.stream(self.taps, recording.blocks())

    def permuted(self, permutation: Array) -> Self:
        """The filters with their outputs permuted."""
        return replace(self, taps=self.taps[permutation])

    def scaled(self, gain: float) -> Self:
        """The filters with all taps multiplied by `gain`."""
        return replace(self, taps=self.taps * np.float32(gain))
