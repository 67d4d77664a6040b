"""Keeping a lone source in one piece."""

import numpy as np

from bss_cli.core.dsp import Array, fir

_REMAINDER = 0.03
"""Not zero, so that what ICA found can still be heard, and the step undone."""


def gather_into_loudest(filters: Array, audio: Array) -> Array:
    """Move nearly all of every output of filters (N, M, tap) into the loudest; the sum stays."""
    loudest = fir.apply(filters, audio).var(axis=0).argmax()
    gathered = filters * np.float32(_REMAINDER)
    gathered[loudest] += (1 - _REMAINDER) * filters.sum(axis=0)
    return gathered
