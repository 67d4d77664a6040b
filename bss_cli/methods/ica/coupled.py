"""The state of methods that couple their bins, and so work on all of them at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.iterative_projection import project
from bss_cli.dsp.matrices import diagonal, invert, unit_rows
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import moment_bands, split_parts, unpack
from bss_cli.dsp.threads import map_threads
from bss_cli.methods.ica.estimate import Estimate, largest_rotation


@dataclass
class Coupled:
    """Threads sweep the data band by band; the small algebra is quicker in one piece."""

    data: Array  # (bin, 2, N, frame)
    frames: int  # of those, without the padding
    bands: list[slice]
    demixing: Array  # (bin, N, N)
    inverse: Array
    previous: Array

    def project(self, fill: Callable[[slice, Array], None]) -> None:
        """One round of iterative projection; `fill` writes a band's packed covariances."""
        bins, sources, _ = self.demixing.shape
        packed = np.empty((bins, sources, sources**2), np.float32)
        map_threads(lambda band: fill(band, packed[band]), self.bands)
        self.previous = self.demixing.copy(order="K")
        project(self.demixing, self.inverse, unpack(packed / np.float32(self.frames)))

    def estimate(self) -> Estimate:
        """The result so far."""
        demixing = unit_rows(self.demixing)
        return Estimate(demixing, largest_rotation(unit_rows(self.previous), demixing))


def start_coupled(mixture: Mixture, start: Array | None) -> Coupled:
    """The state at matrices (bin, N, N)."""
    start = _microphones(mixture) if start is None else start
    demixing, inverse = (np.array(m, np.complex64, order="F") for m in (start, invert(start)))
    data, bands = split_parts(mixture.whitened), moment_bands(mixture.whitened)
    return Coupled(data, mixture.whitened.shape[2], bands, demixing, inverse, demixing)


def _microphones(mixture: Mixture) -> Array:
    """Matrices that output the microphones, or their principal components if there are more."""
    sources = mixture.whitened.shape[1]
    start = mixture.dewhitening
    if start.shape[1] > sources:
        start = np.linalg.norm(start, axis=1)[:, :, None] * np.eye(sources)
    start = start / np.sqrt(np.mean(np.abs(start) ** 2) * sources)
    diagonal(start)[...] += 1e-4 * np.abs(start).max(axis=(1, 2))[:, None]
    return np.asarray(start)
