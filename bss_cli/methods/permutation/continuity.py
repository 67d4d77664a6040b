"""Alignment by continuity of the demixing filters.

Pham, Servière and Boumaraf, Proc. ICA, 2003 (the continuity paper of docs/papers.md), section 3.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import best_permutations, chain
from bss_cli.core.settings import MethodSettings
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.permutation.matrices import Matrices


class Settings(MethodSettings):
    """Aligns bins so that the demixing varies smoothly with frequency. Fails in reverberation."""

    method: str = "continuity"


def align(activity: Activity, settings: Settings, matrices: Matrices) -> Array:
    """Return permutations (bin, source) that make adjacent bins' demixing matrices G most alike.

    Each maximises the product of the diagonal magnitudes of G(f)·G⁻¹(f - 1).
    """
    # The demixing rows are not rescaled to the reference microphone (projected back), because a
    # source may be inaudible there.
    demixing = matrices.demixing @ matrices.mixture.whitening
    ratios = np.abs(demixing[1:] @ matrices.mixing[:-1])
    return chain(best_permutations(np.log(ratios + 1e-30).swapaxes(1, 2)))
