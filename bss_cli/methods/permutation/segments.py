"""Alignment within sure segments, then between them: method A.

The envelope paper (docs/papers.md), section 3.1.

For N sources, a link is sure when its weakest match beats its strongest mismatch by the margin,
and the paper's ratio of matches to mismatches becomes the choice of the best of all permutations.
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
    margin: Number = Field(0.2, ge=0, le=1, description="d: a sure link's lead in correlation")
    wide_hz: Number = Field(150, gt=0, description="a segment this wide is a base for narrow ones")
    compare_hz: Number = Field(100, gt=0, description="the band compared on each side of a joint")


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

    # Narrow segments join the wide one below them; those under the first wide one join upwards.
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
