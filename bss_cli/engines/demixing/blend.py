"""Blends candidate FIR matrices, favouring in each band those whose outputs overlap least."""

from functools import reduce

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.dsp.threads import map_threads
from bss_cli.methods.overlap import Overlap, matches

_NEIGHBOUR_BINS = 4
"""The outputs' time-frequency overlap is summed over this many neighbouring bins on each side. With
the 64 ms STFT, that is a band of about 140 Hz."""

_SHARPNESS = 24
"""A candidate's weight is its outputs' overlap raised to minus this power, so 3% more overlap
halves the weight. Nearly equal candidates are therefore averaged, which reduces their errors."""


def blend(filters: list[Array], overlaps: list[Overlap], weights: Array) -> tuple[Array, Array]:
    """Return the blended filters (N, M, tap), and each candidate's overall weight in the blend."""
    best = min(overlaps, key=lambda overlap: overlap.value)
    permutations, agreements = zip(*matches(best, overlaps, weights, _NEIGHBOUR_BINS), strict=True)
    bands = moving_sum(
        np.array([overlap.per_bin for overlap in overlaps], float), _NEIGHBOUR_BINS, axis=1
    )
    bands = np.maximum(bands, TINY)
    # The overlap measure cannot detect permuted bands, so use a candidate only in the bands where
    # its output order agrees with that of the best candidate.
    eligible = np.array(
        [agrees | (overlap is best) for overlap, agrees in zip(overlaps, agreements, strict=True)]
    )
    bands = np.where(eligible, bands, np.inf)
    shares = (bands.min(axis=0) / bands) ** _SHARPNESS
    shares /= shares.sum(axis=0)

    taps = max(candidate.shape[2] for candidate in filters)
    coarse, fine = np.linspace(0, 1, shares.shape[1]), np.linspace(0, 1, taps // 2 + 1)

    def share_of(number: int) -> Array:
        gains = np.interp(fine, coarse, shares[number]).astype(np.float32)
        response = fir.response(filters[number][permutations[number]], taps)
        return np.asarray(response * gains[:, None, None])

    demixing = reduce(np.add, map_threads(share_of, range(len(filters))))
    return fir.impulse_responses(demixing), shares @ weights.sum(axis=1)
