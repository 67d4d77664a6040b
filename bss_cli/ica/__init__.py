"""ICA methods: a whitened mixture -> one separating matrix per bin."""

from bss_cli.dsp.mixture import Mixture
from bss_cli.ica import (
    auxiva,
    fastica,
    fastica_ml,
    ilrma,
    interfrequency,
    joint_diagonalization,
    natural_gradient,
)
from bss_cli.ica.estimate import Estimate
from bss_cli.settings import Method, registry

METHODS: dict[str, Method[Mixture, Estimate]] = registry(
    Method(fastica_ml.Settings, fastica_ml.estimate),
    Method(fastica.Settings, fastica.estimate),
    Method(natural_gradient.Settings, natural_gradient.estimate),
    Method(joint_diagonalization.Settings, joint_diagonalization.estimate, holds_moments=True),
    Method(interfrequency.Settings, interfrequency.estimate),
    Method(auxiva.Settings, auxiva.estimate, holds_moments=True),
    Method(ilrma.Settings, ilrma.estimate, holds_moments=True),
)
