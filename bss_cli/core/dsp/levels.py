"""Measuring the level and the energy envelope of a separator's outputs."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import BLOCK, Recording, resized

CELL_SECONDS = 0.05


def cell_seconds(rate: int) -> float:
    """The time step of the energy envelopes: `CELL_SECONDS` rounded to whole samples."""
    return round(CELL_SECONDS * rate) / rate


@dataclass(frozen=True)
class Levels:
    """The outputs' levels over a whole recording."""

    powers: Array  # (N,), mean squares
    envelopes: Array  # the energy in each interval of `CELL_SECONDS`, shaped (N, interval)
    peak: float  # the largest absolute sample value in any channel

    def db(self, gain: float) -> list[float]:
        """The outputs' RMS levels in dBFS, after applying `gain`."""
        return list((10 * np.log10(self.powers * gain**2 + 1e-300)).round(2).tolist())

    def permuted(self, permutation: Array) -> "Levels":
        """The levels of the permuted outputs."""
        return Levels(self.powers[permutation], self.envelopes[permutation], self.peak)


def measure_levels(tracks: Recording, sources: int) -> Levels:
    """Read `tracks` once, and measure the levels of its first `sources` channels.

    The levels are needed before writing, since they decide the sources' order and the output gain.
    """
    passing, levels = with_levels(tracks, sources)
    deque(passing.blocks(), maxlen=0)
    return levels()


def with_levels(tracks: Recording, sources: int) -> tuple[Recording, Callable[[], Levels]]:
    """Wrap `tracks` so that reading it also measures the levels of its first `sources` channels.

    Returns the wrapped recording, and a function that gives the levels once it has been fully read.
    """
    cell, measured = round(CELL_SECONDS * tracks.rate), list[Levels]()

    def blocks() -> Iterator[Array]:
        energies, envelopes, peak = np.zeros(sources), [], 0.0
        for block in resized(tracks.blocks(), BLOCK // cell * cell):
            squares = np.square(block.T[:sources], dtype=np.float64, order="C")
            energies += squares.sum(axis=1)
            whole = len(block) // cell
            envelopes.append(squares[:, : whole * cell].reshape(sources, whole, cell).sum(axis=2))
            peak = max(peak, float(block.max()), -float(block.min()))
            yield block
        measured.append(Levels(energies / tracks.length, np.hstack(envelopes), peak))

    return replace(tracks, blocks=blocks), lambda: measured[-1]
