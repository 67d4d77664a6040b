"""An alignment cue for bins that hold only one source: how steady its level is over time.

In such a bin ICA splits the one source in two, so the power ratio is uninformative. But a source is
about equally steady at all frequencies: a fan is steady in every bin, and a voice is bursty.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.stft import frame_means, power
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.methods.permutation.matrices import Matrices

_WEIGHT = 6
"""The weight of the steadiness score in the alignment. It counts as much as the correlations with
six other bins; each bin is compared with twelve (`local.related_bins`)."""


def steadiness_scores(matrices: Matrices, importance: Array, permutations: Array) -> Array:
    """Score how well each output's steadiness over time matches each source's typical steadiness.

    The scores are (bin, source, output). An output counts in proportion to its power in the bin.
    """
    whitened, demixing = matrices.mixture.whitened, matrices.demixing.astype(np.complex64)

    def measure(part: slice) -> Array:
        powers = power(demixing[part] @ whitened[part]) + TINY
        powers /= frame_means(powers)[..., None]
        # The log ratio of the arithmetic to the geometric mean power is 0.58 for Gaussian noise,
        # and 2 to 4 for speech.
        return np.log(np.maximum(-frame_means(np.log(powers + 1e-3)), 0.3))

    burstiness = np.concatenate(map_threads(measure, chunks(len(whitened), 2 * whitened[0].nbytes)))
    shares = power(matrices.mixing).sum(axis=1) * power(demixing).sum(axis=2) + TINY
    shares /= shares.sum(axis=1, keepdims=True)
    weights = permute(shares, permutations) * importance[:, None]
    typical = (weights * permute(burstiness, permutations)).sum(axis=0) / weights.sum(axis=0)
    mismatch = (burstiness[:, None] - typical[:, None]) ** 2
    return np.asarray(-_WEIGHT * shares[:, None] * mismatch, np.float32)
