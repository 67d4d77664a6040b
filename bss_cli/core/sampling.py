"""Learning from a part of a long recording, where more of it would change nothing."""

import numpy as np

from bss_cli.core.dsp import Array

_TRACE = 1e-3
"""A piece with this share of what a class's best one holds has nothing of it."""


def sample_of_pieces(amounts: Array, enough: float) -> Array:
    """Flags (piece,) for pieces from all over that hold `enough` of each class, or all of it.

    `amounts` are (piece, class). A class takes every piece, every second, every fourth and so on,
    so that the classes share them.
    """
    chosen = np.zeros(len(amounts), bool)
    for own in amounts.T:
        stride = 1
        while stride < len(own) and own[:: 2 * stride].sum() >= enough:
            stride *= 2
        chosen[::stride] |= own[::stride] > _TRACE * own.max()
    return chosen
