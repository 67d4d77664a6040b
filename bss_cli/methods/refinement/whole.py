"""Puts a recording's only source back into one output, after ICA has split it into several."""

import numpy as np

from bss_cli.core.dsp import Array, fir

_REMAINDER = 0.03
"""The gain applied to all outputs but the loudest. It is not zero, so that those outputs can still
be heard and the merging can be undone."""


def gather_into_loudest(filters: Array, audio: Array) -> Array:
    """Change filters (N, M, tap) so that the loudest output gets nearly all of the sound.

    The sum of the outputs is unchanged.
    """
    loudest = fir.apply(filters, audio).var(axis=0).argmax()
    gathered = filters * np.float32(_REMAINDER)
    gathered[loudest] += (1 - _REMAINDER) * filters.sum(axis=0)
    return gathered
