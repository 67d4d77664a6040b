"""Alignment using the true sources, as an upper bound for the blind methods."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.stft import power, stft
from bss_cli.core.settings import MethodSettings
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.permutation.matrices import Matrices


class Settings(MethodSettings):
    """Not blind: each bin gets the permutation with the best SIR. Needs `--refs` with images."""

    method: str = "oracle"


def align(activity: Activity, settings: Settings, matrices: Matrices, images: Array) -> Array:
    """Permutations (bin, source) that put the most of each source's energy into its own output."""
    framing = matrices.mixture.framing
    demixing = matrices.scaled.astype(np.complex64)
    energies = np.stack(
        [power(demixing @ stft(image, framing)).sum(axis=2) for image in images],
        axis=1,
    )
    return best_permutations(energies / (energies.max(axis=(1, 2), keepdims=True) + TINY))
