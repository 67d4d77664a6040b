"""How loud a separator's outputs are."""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording


@dataclass(frozen=True)
class Levels:
    """The outputs' levels over a whole recording."""

    powers: Array  # (N,), mean squares
    peak: float  # the largest sample of any output


def measure_levels(outputs: Recording) -> Levels:
    """One pass, because the sources' order and a safe gain must be known before writing."""
    energies, peak = np.zeros(outputs.channels), 0.0
    for block in outputs.blocks():
        energies += np.square(block, dtype=np.float64).sum(axis=0)
        peak = max(peak, float(np.abs(block).max()))
    return Levels(energies / outputs.length, peak)
