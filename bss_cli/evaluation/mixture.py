"""Detecting a mixture among the reference files. MUSDB, for one, stores it beside the stems."""

from collections.abc import Sequence

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp.blocks import Recording, pick_channels, side_by_side

_REMAINDER = 0.03
"""The most power that a mixture minus its stems may have, as a fraction of the mixture's power.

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
    # A source that dominates the mixture can leave the same small residual as the mixture itself.
    # Break such a tie in favour of the louder signal.
    best = int(np.argmin(remainders - 1e-9 * powers))
    is_sum = remainders[best] < _REMAINDER * powers[best] and np.count_nonzero(powers) >= 3
    return best if is_sum else None
