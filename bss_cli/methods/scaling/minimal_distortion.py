"""The minimal distortion principle: each source as the reference microphone hears it.

Sawada, Araki and Makino, "MLSP 2007 data analysis competition: frequency-domain blind source
separation for convolutive mixtures of speech/audio signals", Proc. MLSP, 2007, equations 9 and 10.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.settings import MethodSettings


class Settings(MethodSettings):
    """Scales each source as the reference microphone hears it; they add up to that channel."""

    method: str = "minimal-distortion"


def project_back(mixture: Mixture, demixing: Array, microphones: list[int]) -> Array:
    """Demixing (bin, N, N) on the whitened data -> (bin, N, M) that gives the source images.

    Output n is scaled to its source's image at `microphones[n]`.
    """
    gains = mixture.mixing(demixing)[:, microphones, range(len(microphones))]
    return np.asarray(gains[:, :, None] * demixing @ mixture.whitening)
