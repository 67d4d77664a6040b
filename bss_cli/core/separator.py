"""The interface of a learned separator, which is used to produce and score the outputs.

A separator is a linear operator that is applied to a recording block by block. Once learned it no
longer adapts, so its output for a mixture is the sum of its outputs for the source images.
Measuring the signal-to-interference ratio (SIR) relies on this linearity.
"""

from collections.abc import Iterator
from typing import Protocol

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording


class Separator(Protocol):
    """A linear map from a recording's channels to its sources."""

    @property
    def sources(self) -> int:
        """The number of outputs."""

    @property
    def channels(self) -> int:
        """The number of input channels."""

    @property
    def taps(self) -> Array | None:
        """The equivalent FIR filters (source, channel, tap); None for a time-varying separator."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """Separate the recording, and yield the outputs as float32 blocks (sample, source).

        The outputs are time-aligned with the recording, and have the same length.
        """


def outputs(separator: Separator, recording: Recording) -> Recording:
    """A separator's outputs as a recording, which is computed whenever it is read."""
    return Recording(
        recording.rate, separator.sources, recording.length, lambda: separator.stream(recording)
    )
