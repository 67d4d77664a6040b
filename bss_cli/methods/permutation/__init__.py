"""Aligners: the activity of each bin's outputs -> permutations (bin, source).

`permutations[f, n]` is the output of bin f that belongs to source n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.plugins import Registry
from bss_cli.core.settings import Method, MethodSettings
from bss_cli.methods.permutation import (
    anchor,
    clustering,
    continuity,
    cumulative,
    doa,
    doa_correlation,
    neighbors,
    none,
    oracle,
    segments,
)
from bss_cli.methods.permutation.activity import Activity


@dataclass(frozen=True)
class Aligner(Method):
    """An aligner. `run` takes the activity, the settings, and the keywords in `asks_for`."""

    run: Callable[..., Array]
    asks_for: tuple[str, ...] = ()


METHODS = Registry(
    "bss_cli.permutation",
    Aligner(clustering.Settings, clustering.align, ("matrices",)),
    Aligner(doa.Settings, doa.align, ("matrices", "positions")),
    Aligner(neighbors.Settings, neighbors.align),
    Aligner(cumulative.Settings, cumulative.align),
    Aligner(doa_correlation.Settings, doa_correlation.align, ("matrices", "positions")),
    Aligner(continuity.Settings, continuity.align, ("matrices",)),
    Aligner(segments.Settings, segments.align),
    Aligner(anchor.Settings, anchor.align),
    Aligner(oracle.Settings, oracle.align, ("matrices", "images")),
    Aligner(none.Settings, none.align),
)


def align(activity: Activity, settings: MethodSettings, **known: object) -> Array:
    """Run the aligner that the settings name, passing it the items of `known` that it needs.

    `known` may hold ICA's `matrices`, the microphones' `positions` (M, 3) in metres, and the true
    source `images` (N, sample, M).
    """
    aligner = METHODS[settings.method]
    asked = {name: value for name, value in known.items() if name in aligner.asks_for}
    run = partial(aligner.run, activity, settings, **asked)
    return METHODS.checked(settings.method, run, partial(_fault, *activity.shape[:2]))


def _fault(bins: int, sources: int, permutations: object) -> str:
    given = np.atleast_1d(permutations if isinstance(permutations, np.ndarray) else np.empty(0))
    if given.dtype.kind in "iu" and np.array_equal(np.sort(given), [range(sources)] * bins):
        return ""
    return f"must return integers shaped (bin, N), here {bins, sources}, with each output once"
