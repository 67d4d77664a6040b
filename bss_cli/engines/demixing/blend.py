"""One FIR matrix from several candidates, taking each band from those that overlap least."""

from functools import reduce

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.dsp.threads import map_threads
from bss_cli.methods.overlap import Overlap, matches

_REACH = 4
"""Bins of the 64 ms STFT on each side that are judged together: a band of about 140 Hz."""

_SHARPNESS = 24
"""The exponent of the weights. A candidate with 3% more overlap gets half the weight, so near ties
average their errors out."""


def blend(filters: list[Array], overlaps: list[Overlap], weights: Array) -> tuple[Array, Array]:
    """The blended filters (N, M, tap), and each candidate's share of them."""
    best = min(overlaps, key=lambda overlap: overlap.value)
    permutations, agreements = zip(*matches(best, overlaps, weights, _REACH), strict=True)
    bands = moving_sum(np.array([overlap.per_bin for overlap in overlaps], float), _REACH, axis=1)
    bands = np.maximum(bands, TINY)
    # Overlap cannot see a swapped band, so a candidate counts only where its permutation agrees.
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
