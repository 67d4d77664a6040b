"""FastICA, then maximum likelihood without the unitary constraint.

The clustering paper (docs/papers.md), section 3: the three-step procedure.
"""

from pydantic import Field

from bss_cli.dsp import Array
from bss_cli.dsp.mixture import Mixture
from bss_cli.ica.estimate import Estimate, solve_bins
from bss_cli.ica.fastica import rotate
from bss_cli.ica.natural_gradient import descend
from bss_cli.settings import Iterations, MethodSettings, Number


class Settings(MethodSettings):
    """FastICA for a quick start, then the natural gradient for maximum likelihood."""

    method: str = "fastica-ml"
    fastica_iterations: Iterations = Field(12, description="Newton steps of FastICA")
    alpha: Number = Field(0.1, ge=1e-4, le=100, description="smooths FastICA's density at zero")
    iterations: Iterations = Field(30, description="most gradient steps")
    step: Number = Field(0.3, gt=0, le=10, description="step size; halved where it overshoots")
    tolerance: Number = Field(2e-3, ge=0, le=1, description="a bin stops at a smaller update")


def estimate(mixture: Mixture, settings: Settings) -> Estimate:
    """A maximum-likelihood matrix for every bin."""

    def solve(moments: Array) -> Estimate:
        start = rotate(moments, settings.fastica_iterations, settings.alpha).unmixing
        return descend(start, moments, settings.iterations, settings.step, settings.tolerance)

    return solve_bins(mixture, solve)
