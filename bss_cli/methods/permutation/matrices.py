"""ICA's unaligned matrices, and the activity sequences that are derived from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.stft import power
from bss_cli.methods.permutation.activity import Activity
from bss_cli.methods.scaling.minimal_distortion import project_back


@dataclass(frozen=True)
class Matrices:
    """ICA's result before alignment."""

    mixture: Mixture
    demixing: Array  # (bin, N, N), on the whitened data
    reference: int = 0

    @cached_property
    def mixing(self) -> Array:
        """The mixing matrices (bin, M, N)."""
        return self.mixture.mixing(self.demixing)

    @property
    def scaled(self) -> Array:
        """The demixing (bin, N, M) that gives the images at the reference microphone."""
        return project_back(self.mixture, self.demixing, [self.reference] * self.demixing.shape[1])

    @property
    def activity(self) -> Activity:
        """The magnitude of each output's image over all microphones."""
        mixture = self.mixture
        loudness = np.sqrt(power(self.mixing).sum(axis=1))
        loudness /= loudness.max(axis=1, keepdims=True) + TINY
        rows = (self.demixing * loudness[:, :, None]).astype(np.complex64)
        return Activity(
            mixture.whitened.shape,
            lambda part: np.abs(rows[part] @ mixture.whitened[part]),
            power(mixture.dewhitening).sum(axis=(1, 2)),
            mixture.frequencies,
        )
