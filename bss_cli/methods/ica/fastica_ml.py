"""FastICA, then maximum likelihood without the unitary constraint.

Sawada, Araki and Makino, "MLSP 2007 data analysis competition: frequency-domain blind source
separation for convolutive mixtures of speech/audio signals", Proc. MLSP, 2007, section 3.
"""

from pydantic import Field

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.settings import Iterations, MethodSettings, Number
from bss_cli.methods.ica.estimate import Estimate, solve_bins
from bss_cli.methods.ica.fastica import rotate
from bss_cli.methods.ica.natural_gradient import descend


class Settings(MethodSettings):
    """FastICA for a quick start, then the natural gradient for maximum likelihood."""

    method: str = "fastica-ml"
    fastica_iterations: Iterations = Field(
        12, description="maximum number of FastICA's Newton steps"
    )
    alpha: Number = Field(
        0.1, ge=1e-4, le=100, description="rounds off the peak at zero of FastICA's source density"
    )
    iterations: Iterations = Field(30, description="maximum number of natural-gradient steps")
    step: Number = Field(
        0.3, gt=0, le=10, description="largest step size; the step is halved whenever it overshoots"
    )
    tolerance: Number = Field(
        2e-3, ge=0, le=1, description="a bin stops iterating once its update is smaller than this"
    )


def estimate(mixture: Mixture, settings: Settings, start: Array | None = None) -> Estimate:
    """A maximum-likelihood matrix for every bin."""
    unitary = solve_bins(rotate, mixture, start, settings.fastica_iterations, settings.alpha)
    steps = settings.iterations, settings.step, settings.tolerance
    return solve_bins(descend, mixture, unitary.demixing, *steps)
