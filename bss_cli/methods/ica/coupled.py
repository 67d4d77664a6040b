"""The state of methods that couple their bins, and so hold all moments at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.iterative_projection import project
from bss_cli.dsp.matrices import diagonal, invert, unit_rows
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import moment_bands, pack, unpack
from bss_cli.dsp.threads import map_threads
from bss_cli.methods.ica.estimate import Estimate, largest_rotation


@dataclass
class Coupled:
    """Threads sweep the moments band by band; the small algebra is quicker in one piece."""

    bands: list[tuple[slice, Array]]  # each one's bins, and their moments
    demixing: Array  # (bin, N, N)
    inverse: Array
    previous: Array

    def project(self, packed: list[Array]) -> None:
        """One round of iterative projection, with each band's packed covariances (bin, N, N²)."""
        self.previous = self.demixing.copy(order="K")
        project(self.demixing, self.inverse, unpack(np.concatenate(packed)))

    def estimate(self) -> Estimate:
        """The result so far."""
        demixing = unit_rows(self.demixing)
        return Estimate(demixing, largest_rotation(unit_rows(self.previous), demixing))


def start_coupled(
    mixture: Mixture, start: Array | None, store: Callable[[Array], Array] = pack
) -> Coupled:
    """The state at matrices (bin, N, N); `store` makes moments of a band of the whitened data."""
    start = _microphones(mixture) if start is None else start
    bands = map_threads(
        lambda part: (part, store(mixture.whitened[part])), moment_bands(mixture.whitened)
    )
    demixing, inverse = (np.array(m, np.complex64, order="F") for m in (start, invert(start)))
    return Coupled(bands, demixing, inverse, demixing)


def _microphones(mixture: Mixture) -> Array:
    """Matrices that output the microphones, or their principal components if there are more."""
    sources = mixture.whitened.shape[1]
    start = mixture.dewhitening
    if start.shape[1] > sources:
        start = np.linalg.norm(start, axis=1)[:, :, None] * np.eye(sources)
    start = start / np.sqrt(np.mean(np.abs(start) ** 2) * sources)
    diagonal(start)[...] += 1e-4 * np.abs(start).max(axis=(1, 2))[:, None]
    return np.asarray(start)
