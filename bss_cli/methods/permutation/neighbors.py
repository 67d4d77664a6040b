"""Alignment by envelope correlation with neighbouring bins: method C1.

Sawada, Mukai, Araki and Makino, "A robust and precise method for solving the permutation problem
of frequency-domain blind source separation", Proc. ICA, 2003, equation 4.1.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import identity_permutations
from bss_cli.core.settings import Count, MethodSettings
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.permutation.growing import fit_to


class Settings(MethodSettings):
    """Matches each bin's envelopes to the bins just below. An error carries into higher bins."""

    method: str = "neighbors"
    distance: Count = Field(
        3,
        ge=1,
        le=256,
        description="how many bins away a bin still counts as a neighbour (the paper's D)",
    )


def align(activity: Activity, settings: Settings) -> Array:
    """Permutations (bin, source), from low to high frequency."""
    envelopes = activity.sequences("envelope")
    permutations = identity_permutations(*envelopes.shape[:2])
    for f in range(1, len(permutations)):
        permutations[f], _ = fit_to(
            envelopes, permutations, f, np.arange(max(0, f - settings.distance), f)
        )
    return permutations
