"""Iterative projection: the update shared by AuxIVA, ILRMA and the refinement.

Ono, "Stable and fast update rules for independent vector analysis based on auxiliary function
technique", WASPAA 2011.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import invert_positive, row_product


def project(demixing: Array, inverse: Array, covariances: Array) -> None:
    """Replace, in place, each row by the one that minimises its weighted output power.

    `demixing` is (bin, M, M) and `covariances` is (bin, N, M, M), one for each of the first N
    rows. `inverse` is the inverse of `demixing`, and is kept so by a rank-one update per row.
    """
    precisions = invert_positive(covariances)
    for n in range(covariances.shape[1]):
        steering = inverse[:, :, n].copy(order="K")
        row = row_product(steering.conj(), precisions[:, n])
        overlaps = row_product(row, inverse)
        gain = 1 / np.maximum(overlaps[:, n, None].real, TINY)
        demixing[:, n] = row * np.sqrt(gain)
        inverse -= steering[:, :, None] * (overlaps * gain)[:, None, :]
        inverse[:, :, n] = steering * np.sqrt(gain)
