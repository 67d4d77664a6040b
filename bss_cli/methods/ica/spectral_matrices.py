"""Time-varying spectral matrices of the whitened bins, for the second-order methods."""

from itertools import pairwise

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.mixture import Mixture
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.core.dsp.threads import chunks


def segment_slices(frames: int, count: int) -> list[slice]:
    """At most `count` consecutive runs of frames, of equal length."""
    edges = np.linspace(0, frames, min(count, frames) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def segment_means(whitened: Array, count: int) -> Array:
    """The mean of z·zᴴ in each of `count` segments: (bin, N, frame) -> (bin, segment, N, N)."""
    segments = [whitened[:, :, part] for part in segment_slices(whitened.shape[2], count)]
    means = [segment @ adjoint(segment) / segment.shape[2] for segment in segments]
    return np.stack(means, axis=1)


def smoothed_periodograms(mixture: Mixture, reach: int) -> Array:
    """Compute a cross-periodogram matrix for each block of the audio, as (bin, block, N, N).

    The blocks do not overlap. Each matrix is averaged over 2·reach + 1 adjacent bins.
    """
    size = mixture.framing.size
    # `stft` centres its frames on multiples of the hop. Shift the audio by half a frame, so that
    # the first block used starts at sample 0.
    shifted = np.pad(mixture.audio, ((size // 2, 0), (0, 0)))
    blocks = stft(shifted, Framing(size, size, "rectangular"))
    blocks = blocks[:, :, 1 : 1 + max(2, len(mixture.audio) // size)]
    blocks = np.pad(blocks, ((reach, reach), (0, 0), (0, 0)))
    bins, sources, _ = mixture.whitening.shape
    matrices = np.zeros((bins, blocks.shape[2], sources, sources), np.complex64)
    for part in chunks(bins, matrices[0].nbytes):
        for shift in range(2 * reach + 1):
            # Whiten the neighbouring bins with the centre bin's matrix. Adjacent bins have nearly
            # the same mixing, but their separate whitening matrices would scale them differently.
            z = (mixture.whitening[part] @ blocks[shift : shift + bins][part]).swapaxes(1, 2)
            matrices[part] += z[..., :, None] * z[..., None, :].conj()
    return matrices


def regularized(matrices: Array) -> Array:
    """Scale matrices (bin, K, N, N) to a mean trace of one, with diagonal loading, in float64."""
    scaled = matrices.astype(np.complex128)
    traces = diagonal(scaled).real.sum(axis=-1, keepdims=True)
    level = traces.mean(axis=1, keepdims=True) + 1e-30
    scaled /= level[..., None]
    diagonal(scaled)[...] += 1e-6 * traces / level + 1e-9
    return scaled
