"""The state of methods that couple their bins, and so hold all moments at once."""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import diagonal, invert, unit_rows
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import pack
from bss_cli.dsp.projection import project
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.ica.estimate import Estimate, turn

_BAND_BYTES = 32 << 20
"""These methods sweep all moments every round, so small bands would gain nothing from the cache."""


@dataclass
class Band:
    """A run of bins that one thread updates."""

    moments: Array  # (bin, N², frame)
    unmixing: Array  # (bin, N, N)
    inverse: Array
    previous: Array

    def project(self, covariances: Array) -> None:
        """One round of iterative projection with weighted covariances (bin, N, N, N)."""
        self.previous = self.unmixing.copy(order="K")
        project(self.unmixing, self.inverse, covariances)


def split_bands(mixture: Mixture) -> list[Band]:
    """Bands that start from the microphones themselves, or from the principal components."""
    bins, sources, frames = mixture.whitened.shape
    start = mixture.dewhitening
    if start.shape[1] > sources:
        start = np.linalg.norm(start, axis=1)[:, :, None] * np.eye(sources)
    start = start / np.sqrt(np.mean(np.abs(start) ** 2) * sources)
    diagonal(start)[...] += 1e-4 * np.abs(start).max(axis=(1, 2))[:, None]

    def band(part: slice) -> Band:
        unmixing = np.asfortranarray(start[part], np.complex64)
        inverse = np.asfortranarray(invert(start[part]), np.complex64)
        return Band(pack(mixture.whitened[part]), unmixing, inverse, unmixing)

    return map_threads(band, chunks(bins, 4 * sources**2 * frames, _BAND_BYTES))


def joined(bands: list[Band]) -> Estimate:
    """The bands as one estimate."""
    unmixing = unit_rows(np.concatenate([band.unmixing for band in bands]))
    previous = unit_rows(np.concatenate([band.previous for band in bands]))
    return Estimate(unmixing, turn(previous, unmixing))
