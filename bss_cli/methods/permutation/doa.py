"""Alignment by direction of arrival: method D.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, section 3.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, permute
from bss_cli.core.dsp.directions import (
    aliasing_limit,
    angle_between,
    bin_directions,
    is_line,
    typical_directions,
)
from bss_cli.core.settings import MethodSettings
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.permutation.growing import grow
from bss_cli.methods.permutation.matrices import Matrices

_REACH = 3


class Settings(MethodSettings):
    """Aligns by direction of arrival; above the spatial aliasing limit, by correlation."""

    method: str = "doa"


def align(activity: Activity, settings: Settings, matrices: Matrices, positions: Array) -> Array:
    """Permutations (bin, source)."""
    permutations, _, _ = sort_by_direction(matrices, positions)
    fixed = activity.frequencies <= aliasing_limit(positions)
    grow(activity.sequences("envelope"), permutations, fixed, _REACH)
    return permutations


def sort_by_direction(matrices: Matrices, positions: Array) -> tuple[Array, Array, Array]:
    """Order each bin's outputs by their direction of arrival.

    Return the permutations (bin, N), the reordered angles (bin, N), and each source's typical
    angle.
    """
    angles = bin_directions(matrices.mixing, matrices.mixture.frequencies, positions)
    permutations = np.argsort(angles, axis=1)
    complete = np.isfinite(angles).all(axis=1)
    centres = typical_directions(permute(angles, permutations)[complete])
    # Sorting by angle is enough for a linear array. With other arrays a source may lie on both
    # sides of 0°, and a bin with a missing angle cannot be sorted. So each bin's angles are matched
    # to the sources' typical angles.
    for _ in range(1 if is_line(positions) else 10):
        distances = angle_between(centres[None, :, None], angles[:, None, :])
        permutations = best_permutations(-(np.nan_to_num(distances) ** 2))
        centres = typical_directions(permute(angles, permutations)[complete])
    return permutations, permute(angles, permutations), centres
