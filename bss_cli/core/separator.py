"""The separator interface: the result of learning, as rendering and scoring use it.

A separator is a linear operator that streams over a recording. Once learned it no longer adapts, so
its output for a mixture is the sum of its outputs for the source images. The SIR as defined in the
papers relies on this linearity.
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
        """The outputs as float32 blocks (sample, source), without delay, to the recording's end."""


def outputs(separator: Separator, recording: Recording) -> Recording:
    """A separator's outputs as a recording, which is computed whenever it is read."""
    return Recording(
        recording.rate, separator.sources, recording.length, lambda: separator.stream(recording)
    )
