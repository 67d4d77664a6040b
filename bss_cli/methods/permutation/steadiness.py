"""A cue for bins in which one source sounds alone: how steady that sound is.

There ICA splits the one source in two, and the power ratio of the halves says nothing. But a fan's
rumble is as steady as the rest of the fan, and a voice is as bursty as the rest of the voice.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import permute
from bss_cli.core.dsp.stft import frame_means, power
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.methods.permutation.matrices import Matrices

_WEIGHT = 6
"""The cue counts as much as half of a bin's twelve neighbours."""


def steadiness_scores(matrices: Matrices, importance: Array, permutations: Array) -> Array:
    """Scores (bin, source, output) that favour giving each loud output to a source like it."""
    whitened, demixing = matrices.mixture.whitened, matrices.demixing.astype(np.complex64)

    def measure(part: slice) -> Array:
        powers = power(demixing[part] @ whitened[part]) + TINY
        powers /= frame_means(powers)[..., None]
        # The arithmetic against the geometric mean: 0.58 for Gaussian noise, 2 to 4 for speech.
        return np.log(np.maximum(-frame_means(np.log(powers + 1e-3)), 0.3))

    burstiness = np.concatenate(map_threads(measure, chunks(len(whitened), 2 * whitened[0].nbytes)))
    shares = power(matrices.mixing).sum(axis=1) * power(demixing).sum(axis=2) + TINY
    shares /= shares.sum(axis=1, keepdims=True)
    weights = permute(shares, permutations) * importance[:, None]
    typical = (weights * permute(burstiness, permutations)).sum(axis=0) / weights.sum(axis=0)
    mismatch = (burstiness[:, None] - typical[:, None]) ** 2
    return np.asarray(-_WEIGHT * shares[:, None] * mismatch, np.float32)
