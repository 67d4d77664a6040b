"""Alignment by continuity of the demixing filters: the continuity paper, section 3."""

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.assignment import best_orders, chain
from bss_cli.permutation.bins import SeparatedBins
from bss_cli.settings import MethodSettings


class Settings(MethodSettings):
    """Keeps the ratio of neighbouring demixing matrices near diagonal. Breaks on strong echoes."""

    method: str = "continuity"


def align(bins: SeparatedBins, settings: Settings) -> Array:
    """Orders (bin, source) that maximise the diagonal product of G(f)·G⁻¹(f - 1)."""
    # Unscaled rows, because a source may be inaudible at the reference microphone.
    demixing = bins.unmixing @ bins.mixture.whitening
    ratios = np.abs(demixing[1:] @ bins.mixing[:-1])
    return chain(best_orders(np.log(ratios + 1e-30).swapaxes(1, 2)))
