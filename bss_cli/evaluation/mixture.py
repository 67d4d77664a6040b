"""Detecting a mixture among the reference files. MUSDB, for one, stores it beside the stems."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp.blocks import Recording, pick_channels, side_by_side

_REMAINDER = 0.03
"""The residual allowed between a mixture and the sum of its stems, relative to its power.

Stems that were compressed separately do not add up more exactly than this.
"""


def find_mixture(references: Sequence[Recording]) -> int | None:
    """Which reference is the sum of two or more others, if any."""
    if not 3 <= len(references) <= limits.SOURCES + 1:
        return None
    products = np.zeros((len(references), len(references)))
    for block in side_by_side([pick_channels(one, [0]) for one in references]).blocks():
        products += block.T.astype(float) @ block
    powers = products.diagonal()
    signs = 2 * np.eye(len(references)) - 1
    remainders = np.vecdot(signs @ products, signs)
    # A dominant source is also close to the sum. On equal residuals, prefer the louder signal.
    best = int(np.argmin(remainders - 1e-9 * powers))
    is_sum = remainders[best] < _REMAINDER * powers[best] and np.count_nonzero(powers) >= 3
    return best if is_sum else None
