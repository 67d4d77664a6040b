"""What an ICA method returns, and the loop that the bin-wise methods share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import identity
from bss_cli.dsp.mixture import Mixture
from bss_cli.dsp.moments import moment_bands, pack
from bss_cli.dsp.stft import power
from bss_cli.dsp.threads import map_threads


@dataclass(frozen=True)
class Estimate:
    """Matrices that separate the whitened bins, in any permutation and scale."""

    demixing: Array  # (bin, N, N), on the whitened data
    change: Array  # (bin,), the relative size of each bin's last update


def solve_bins(
    mixture: Mixture,
    solve: Callable[[Array, Array], Estimate],
    start: Array | None,
    store: Callable[[Array], Array] = pack,
) -> Estimate:
    """Solve independent bins band by band; `solve` gets a band's start and its `store`d data."""
    whitened = mixture.whitened
    start = identity(*whitened.shape[:2]) if start is None else start

    def solve_band(part: slice) -> Estimate:
        return solve(np.array(start[part], np.complex64, order="F"), store(whitened[part]))

    return concatenate(map_threads(solve_band, moment_bands(whitened)))


def concatenate(parts: list[Estimate]) -> Estimate:
    """Estimates for consecutive runs of bins, as one."""
    return Estimate(
        np.concatenate([part.demixing for part in parts]),
        np.concatenate([part.change for part in parts]),
    )


def largest_rotation(before: Array, after: Array) -> Array:
    """The sine of the largest angle through which a unit row moved, per bin."""
    kept = power((after * before.conj()).sum(axis=-1)).min(axis=-1)
    return np.asarray(np.sqrt(np.maximum(1 - kept, 0)))
