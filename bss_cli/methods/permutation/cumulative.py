"""Alignment to the sum of all envelopes aligned so far: method C2.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, equation 4.2.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, identity_permutations
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.settings import MethodSettings
from bss_cli.methods.permutation.activity import Activity, correlations


class Settings(MethodSettings):
    """Matches each bin's envelopes to the sum of those aligned so far, best-separated first."""

    method: str = "cumulative"


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source)."""
    envelopes = activity.sequences("envelope")
    permutations = identity_permutations(*envelopes.shape[:2])
    # The less a bin's outputs resemble each other, the better it is separated.
    first, *rest = np.argsort(correlations(envelopes, envelopes).sum(axis=(1, 2)), kind="stable")
    total = envelopes[first].copy()
    for f in rest:
        permutations[f] = best_permutations(correlations(unit_rows(total), envelopes[f]))
        total += envelopes[f, permutations[f]]
    return permutations
