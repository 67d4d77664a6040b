"""Separators: what learning gives, and all that rendering and scoring know of it.

A separator is a linear operator that streams over a recording. Once learned it no longer adapts,
so the outputs of a mixture are the sum of the outputs of its source images. The papers' SIR rests
on that.
"""

from collections.abc import Iterator
from typing import Protocol

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording


class Separator(Protocol):
    """A linear map from a recording's channels to its sources."""

    @property
    def sources(self) -> int:
        """How many outputs it has."""

    @property
    def channels(self) -> int:
        """How many channels it takes."""

    @property
    def taps(self) -> Array | None:
        """The FIR filters (source, channel, tap) that it equals; None if it varies with time."""

    def stream(self, recording: Recording) -> Iterator[Array]:
        """The outputs as float32 blocks (sample, source), without delay, to the recording's end."""


def outputs(separator: Separator, recording: Recording) -> Recording:
    """A separator's outputs as a recording, which is computed whenever it is read."""
    return Recording(
        recording.rate, separator.sources, recording.length, lambda: separator.stream(recording)
    )
