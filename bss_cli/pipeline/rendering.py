"""Passes of the finished filters over a whole recording."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array, fir
from bss_cli.dsp.blocks import Recording
from bss_cli.pipeline.stages import Progress


@dataclass(frozen=True)
class Levels:
    """How loud the outputs are."""

    powers: Array  # (N,), mean squares
    peak: float  # the largest sample of any output


def source_blocks(
    filters: Array, recording: Recording, stage: str, progress: Progress
) -> Iterator[Array]:
    """The filters' output (sample, N), telling how far it has come."""
    done = 0
    for block in fir.stream(filters, recording.blocks()):
        yield block
        done += len(block)
        progress(stage, done / recording.length)


def measure_levels(filters: Array, recording: Recording, progress: Progress) -> Levels:
    """The order of the sources and a safe gain must be known before anything is written."""
    energies, peak = np.zeros(len(filters)), 0.0
    for block in source_blocks(filters, recording, "levels", progress):
        energies += np.square(block, dtype=np.float64).sum(axis=0)
        peak = max(peak, float(np.abs(block).max()))
    return Levels(energies / recording.length, peak)
