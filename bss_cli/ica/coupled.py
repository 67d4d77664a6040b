"""The state of methods that couple their bins, and so hold all moments at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import diagonal, invert, unit_rows
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import moment_bands, pack, unpack
from bss_cli.dsp.projection import project
from bss_cli.dsp.threads import map_threads
from bss_cli.ica.estimate import Estimate, turn


@dataclass
class Coupled:
    """Threads sweep the moments band by band; the small algebra is quicker in one piece."""

    bands: list[tuple[slice, Array]]  # each one's bins, and their moments
    unmixing: Array  # (bin, N, N)
    inverse: Array
    previous: Array

    def project(self, packed: list[Array]) -> None:
        """One round of iterative projection, with each band's packed covariances (bin, N, N²)."""
        self.previous = self.unmixing.copy(order="K")
        project(self.unmixing, self.inverse, unpack(np.concatenate(packed)))

    def estimate(self) -> Estimate:
        """The result so far."""
        unmixing = unit_rows(self.unmixing)
        return Estimate(unmixing, turn(unit_rows(self.previous), unmixing))


def start_coupled(mixture: Mixture, store: Callable[[Array], Array] = pack) -> Coupled:
    """Start from the microphones themselves, or from the principal components if there are more.

    `store` turns a band of the whitened spectrogram into its moments.
    """
    sources = mixture.whitened.shape[1]
    start = mixture.dewhitening
    if start.shape[1] > sources:
        start = np.linalg.norm(start, axis=1)[:, :, None] * np.eye(sources)
    start = start / np.sqrt(np.mean(np.abs(start) ** 2) * sources)
    diagonal(start)[...] += 1e-4 * np.abs(start).max(axis=(1, 2))[:, None]
    bands = map_threads(
        lambda part: (part, store(mixture.whitened[part])), moment_bands(mixture.whitened)
    )
    unmixing, inverse = (np.asfortranarray(m, np.complex64) for m in (start, invert(start)))
    return Coupled(bands, unmixing, inverse, unmixing)
