"""Choosing a subset of a long recording to learn from, when more data would not help."""

import numpy as np

from bss_cli.core.dsp import Array

_TRACE = 1e-3
"""A piece counts as containing a class only above this fraction of the class's largest amount."""


def sample_of_pieces(amounts: Array, enough: float) -> Array:
    """A mask (piece,) that selects evenly spaced pieces with at least `enough` of each class.

    `amounts` (piece, class) says how much of each class each piece contains. A class with less than
    `enough` keeps all its pieces. Strides are powers of two, so that the classes' selections
    overlap.
    """
    chosen = np.zeros(len(amounts), bool)
    for own in amounts.T:
        stride = 1
        while stride < len(own) and own[:: 2 * stride].sum() >= enough:
            stride *= 2
        chosen[::stride] |= own[::stride] > _TRACE * own.max()
    return chosen
