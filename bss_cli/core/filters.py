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
    """The coefficients, float32, shaped (source, microphone, tap). The filters delay the audio by
    half their length, rounded down."""
    rate: int
    wav_order: bool = False
    """For Ogg input: true if the filters expect the channels rearranged into WAV's surround order,
    and false if they expect the order in the file."""
    exact: bool = True
    """False if these fixed filters only approximate a separation that varied over time."""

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
