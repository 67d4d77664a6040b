"""Alignment within segments of reliably matched bins, and then between segments: method A.

The envelope paper (docs/papers.md), section 3.1.

We extend the paper to N sources. Two adjacent bins match reliably if their lowest same-source
correlation exceeds their highest cross-source correlation by the margin. Segments are joined by the
best of all permutations, where the paper uses a ratio of matches to mismatches.
"""

from itertools import pairwise

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import best_permutations, chain, permute
from bss_cli.core.settings import MethodSettings, Number
from bss_cli.methods.permutation.activity import Activity, correlations


class Settings(MethodSettings):
    """Chains bins whose envelopes match clearly into segments, then joins the segments."""

    method: str = "segments"
    margin: Number = Field(
        0.2,
        ge=0,
        le=1,
        description="adjacent bins are in one segment if their matching outputs correlate better "
        "than all other pairs by this much (the paper's d)",
    )
    wide_hz: Number = Field(
        150,
        gt=0,
        description="segments at least this wide, in Hz, are the references that narrower ones are"
        " aligned to",
    )
    compare_hz: Number = Field(
        100,
        gt=0,
        description="bandwidth in Hz that is compared on each side of the boundary between two "
        "segments",
    )


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source)."""
    envelopes = activity.sequences("envelope", centred=False)
    bin_hz = activity.frequencies[1]
    span = max(1, round(settings.compare_hz / bin_hz))

    permutations = chain(best_permutations(correlations(envelopes[:-1], envelopes[1:])))
    envelopes = permute(envelopes, permutations)
    links = correlations(envelopes[:-1], envelopes[1:])
    matches = np.eye(permutations.shape[1], dtype=bool)
    sure = links[:, matches].min(axis=1) > links[:, ~matches].max(axis=1) + settings.margin
    edges = [0, *(np.flatnonzero(~sure) + 1).tolist(), len(permutations)]

    def join(moving: range, base: range) -> None:
        """Permute the bins `moving` to suit the adjoining bins `base`."""
        upwards = moving.start >= base.stop
        theirs, own = (base[-span:], moving[:span]) if upwards else (base[:span], moving[-span:])
        pairs = correlations(envelopes[theirs][:, None], envelopes[own][None])
        shares = pairs / (pairs.mean(axis=(2, 3), keepdims=True) + TINY)
        fit = best_permutations(shares.sum(axis=(0, 1)))
        envelopes[moving] = envelopes[moving][:, fit]
        permutations[moving] = permutations[moving][:, fit]

    # Each narrow segment is aligned to the wide one below it. Segments below the first wide one are
    # aligned to the bins above them.
    pieces = [range(start, stop) for start, stop in pairwise(edges)]
    wide = [piece for piece in pieces if len(piece) * bin_hz >= settings.wide_hz]
    bases = [piece.start for piece in wide or [max(pieces, key=len)]]
    groups = [range(start, stop) for start, stop in pairwise([*bases, len(permutations)])]
    for group in groups:
        for piece in pieces:
            if piece.start in group[1:]:
                join(piece, range(group.start, piece.start))
    for group in groups[1:]:
        join(group, range(bases[0], group.start))
    for piece in reversed(pieces):
        if piece.start < bases[0]:
            join(piece, range(piece.stop, len(permutations)))
    return permutations
