"""What an ICA method returns, and the loop that the bin-wise methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import identity
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.planes import padded_zeros
from bss_cli.core.dsp.stft import power
from bss_cli.core.dsp.threads import chunks, map_threads

_BAND_BYTES = 1 << 20
"""The size of one thread's band of bins. It is small so that the load stays balanced, since some
bins need many more iterations than others."""


@dataclass(frozen=True)
class Estimate:
    """Matrices that separate the whitened bins, in any permutation and scale."""

    demixing: Array  # (bin, N, N), on the whitened data
    change: Array = field(default_factory=lambda: np.zeros(1))
    """(bin,), the relative size of each bin's last update."""


def solve_bins(
    kernel: Callable[..., None], mixture: Mixture, start: Array | None, *settings: float
) -> Estimate:
    """Run an ICA kernel that treats each bin independently, on bands of bins in parallel.

    The kernel receives the band's whitened STFT, its slices of `demixing` and `change` to update in
    place, scratch space (three signals and three matrices), and the `settings`.
    """
    bins, size, frames = mixture.whitened.shape
    demixing = np.array(identity(bins, size) if start is None else start, np.complex64, order="C")
    change = np.zeros(bins, np.float32)

    def solve(band: slice) -> None:
        scratch = padded_zeros(3, 2, size, frames), np.zeros((3, size, size), np.complex64)
        kernel(mixture.whitened[band], demixing[band], change[band], *scratch, *settings)

    map_threads(solve, chunks(bins, mixture.whitened[0].nbytes, _BAND_BYTES))
    return Estimate(demixing, change)


def concatenate(parts: list[Estimate]) -> Estimate:
    """Join the estimates of consecutive bands of bins into one."""
    return Estimate(
        np.concatenate([part.demixing for part in parts]),
        np.concatenate([part.change for part in parts]),
    )


def largest_rotation(before: Array, after: Array) -> Array:
    """For each bin, the sine of the largest angle by which a row of its matrix has rotated.

    The rows of `before` and `after` must have unit length.
    """
    kept = power((after * before.conj()).sum(axis=-1)).min(axis=-1)
    return np.asarray(np.sqrt(np.maximum(1 - kept, 0)))
