"""Alignment from the true sources: the yardstick for the blind methods."""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.assignment import best_orders
from bss_cli.dsp.stft import power, stft
from bss_cli.permutation.bins import SeparatedBins
from bss_cli.settings import MethodSettings


class Settings(MethodSettings):
    """Not blind: gives each bin the order with the highest SIR. Needs `--refs` with images."""

    method: str = "oracle"


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source) that put the most of each source's energy into its own output."""
    assert bins.images is not None, "the registry marks this method as needing images"
    mixture = bins.mixture
    demixing = bins.demixing.astype(np.complex64)
    energies = np.stack(
        [power(demixing @ stft(image, mixture.framing)).sum(axis=2) for image in bins.images],
        axis=1,
    )
    return best_orders(energies / (energies.max(axis=(1, 2), keepdims=True) + TINY))
