"""ICA methods: a whitened mixture -> one demixing matrix per bin.

Each method optionally takes initial matrices (bin, N, N), which apply to the whitened data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.plugins import Registry
from bss_cli.core.settings import Method, MethodSettings
from bss_cli.methods.ica import (
    auxiva,
    fastica,
    fastica_ml,
    ilrma,
    interfrequency,
    joint_diagonalization,
    natural_gradient,
)
from bss_cli.methods.ica.estimate import Estimate


@dataclass(frozen=True)
class Ica(Method):
    """An ICA method. `run` takes the mixture, the settings, and initial matrices or None."""

    run: Callable[[Mixture, Any, Array | None], Estimate]
    holds_moments: bool = False
    """Whether the method's cost grows with the square of the number of sources. Such a method is
    given less audio to learn from."""


METHODS = Registry(
    "bss_cli.ica",
    Ica(fastica_ml.Settings, fastica_ml.estimate),
    Ica(fastica.Settings, fastica.estimate),
    Ica(natural_gradient.Settings, natural_gradient.estimate),
    Ica(joint_diagonalization.Settings, joint_diagonalization.estimate, holds_moments=True),
    Ica(interfrequency.Settings, interfrequency.estimate),
    Ica(auxiva.Settings, auxiva.estimate, holds_moments=True),
    Ica(ilrma.Settings, ilrma.estimate, holds_moments=True),
)


def separate_bins(
    mixture: Mixture, settings: MethodSettings, start: Array | None = None
) -> Estimate:
    """Run the method that the settings name."""
    run = partial(METHODS[settings.method].run, mixture, settings, start)
    return METHODS.checked(settings.method, run, partial(_fault, *mixture.whitened.shape[:2]))


def _fault(bins: int, sources: int, estimate: object) -> str:
    shape = bins, sources, sources
    if not isinstance(estimate, Estimate) or np.shape(estimate.demixing) != shape:
        return f"must return an Estimate with matrices shaped (bin, N, N), here {shape}"
    return "" if np.isfinite(estimate.demixing).all() else "gave matrices with NaN or Inf in them"
