"""Alignment by direction of arrival: the DOA paper's D, section 3."""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, reorder
from bss_cli.dsp.directions import (
    aliasing_limit,
    angle_between,
    bin_directions,
    is_line,
    typical_directions,
)
from bss_cli.permutation.bins import SeparatedBins, activity
from bss_cli.permutation.growing import grow
from bss_cli.settings import MethodSettings

_REACH = 3


class Settings(MethodSettings):
    """Sorts each bin's outputs by direction; above the aliasing limit, by correlation."""

    method: str = "doa"


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source)."""
    assert bins.positions is not None, "the registry marks this method as needing an array"
    orders, _, _ = sort_by_direction(bins, bins.positions)
    fixed = bins.mixture.frequencies <= aliasing_limit(bins.positions)
    grow(activity(bins, "envelope"), orders, fixed, _REACH)
    return orders


def sort_by_direction(bins: SeparatedBins, positions: Array) -> tuple[Array, Array, Array]:
    """Orders (bin, N), the angles (bin, N) in that order, and each source's typical angle."""
    angles = bin_directions(bins.mixing, bins.mixture.frequencies, positions)
    orders = np.argsort(angles, axis=1)
    complete = np.isfinite(angles).all(axis=1)
    centres = typical_directions(reorder(angles, orders)[complete])
    # Sorting is enough on a line. On a circle a source may lie on both sides of 0°, and a bin
    # that lacks an angle cannot be sorted, so match the angles to the sources' instead.
    for _ in range(1 if is_line(positions) else 10):
        apart = angle_between(centres[None, :, None], angles[:, None, :])
        orders = best_orders(-(np.nan_to_num(apart) ** 2))
        centres = typical_directions(reorder(angles, orders)[complete])
    return orders, reorder(angles, orders), centres
