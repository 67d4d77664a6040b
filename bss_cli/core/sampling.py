"""Choosing a subset of a long recording to learn from, when more data would not help."""

import numpy as np

from bss_cli.core.dsp import Array

_TRACE = 1e-3
"""An excerpt is not selected for a source if it has less than this fraction of the data that the
source has in its best excerpt."""


def sample_of_pieces(amounts: Array, enough: float) -> Array:
    """Select evenly spaced excerpts of a recording that together hold `enough` data per source.

    `amounts[k, n]` is the amount of data that excerpt k holds for source n. Returns a boolean mask
    over the excerpts. If a source has less than `enough` in total, all excerpts that contain it are
    selected. The spacing is a power of two, so that different sources tend to share excerpts.
    """
    chosen = np.zeros(len(amounts), bool)
    for own in amounts.T:
        stride = 1
        while stride < len(own) and own[:: 2 * stride].sum() >= enough:
            stride *= 2
        chosen[::stride] |= own[::stride] > _TRACE * own.max()
    return chosen
