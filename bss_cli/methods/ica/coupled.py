"""Shared state for AuxIVA and ILRMA, which couple the bins and so update them all together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.iterative_projection import projection_scratch
from bss_cli.core.dsp.matrices import diagonal, invert, unit_rows
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import as_planes, padded_zeros
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.methods.ica.estimate import Estimate, largest_rotation

_BAND_BYTES = 8 << 20
"""The bins are divided among threads in bands of about this many bytes. The bands are large because
each needs one Python call per iteration, and those calls cannot run in parallel."""


@dataclass(frozen=True)
class Band:
    """The consecutive bins that one thread updates, with scratch space for its kernels."""

    bins: slice
    data: Array  # (bin, 2, N, frame)
    demixing: Array  # (bin, N, N)
    inverse: Array
    planes: Array  # scratch space for two signals, each (2, N, frame)
    scratch: Array  # for `project`


def start_bands(mixture: Mixture, start: Array | None) -> list[Band]:
    """Split the bins into bands, with `start` (bin, N, N) or a default as initial matrices."""
    bins, sources, frames = mixture.whitened.shape
    demixing = np.array(_microphones(mixture) if start is None else start, np.complex64, order="C")

    def band(part: slice) -> Band:
        scratch = padded_zeros(2, 2, sources, frames), projection_scratch(sources)
        rows = demixing[part]
        return Band(part, as_planes(mixture.whitened[part]), rows, invert(rows), *scratch)

    return map_threads(band, chunks(bins, mixture.whitened[0].nbytes, _BAND_BYTES))


def iterate(bands: list[Band], iterations: int, update: Callable[[], None]) -> Estimate:
    """Call `update` `iterations` times, and return the demixing matrices of all bands."""

    def rows() -> Array:
        return unit_rows(np.concatenate([band.demixing for band in bands]))

    for _ in range(iterations - 1):
        update()
    before = rows()
    update()
    after = rows()
    return Estimate(after, largest_rotation(before, after))


def _microphones(mixture: Mixture) -> Array:
    """Initial matrices whose outputs are the microphone signals.

    With more microphones than sources, the outputs are the principal components instead.
    """
    sources = mixture.whitened.shape[1]
    start = mixture.dewhitening
    if start.shape[1] > sources:
        start = np.linalg.norm(start, axis=1)[:, :, None] * np.eye(sources)
    start = start / np.sqrt(np.mean(np.abs(start) ** 2) * sources)
    diagonal(start)[...] += 1e-4 * np.abs(start).max(axis=(1, 2))[:, None]
    return np.asarray(start)
