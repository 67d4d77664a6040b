"""The complex angular central Gaussian mixture: each point belongs to one class of directions.

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics
in mask-based microphone array signal processing", Proc. EUSIPCO, 2016. A class with the spatial
covariance B gives a unit vector z the density 1 / (det B · (zᴴB⁻¹z)^M), up to a constant.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.matrices import invert_with_determinant
from bss_cli.dsp.moments import unpack
from bss_cli.dsp.stft import moving_sum, power
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.jit.compiled import compiled
from bss_cli.methods.spatial.covariances import normalized

_LOADING = 1e-2
_LEAST_DENSITY = np.float32(1e-13)
"""Against a point's highest."""


def distances(points: Array, covariances: Array) -> Array:
    """zᴴB⁻¹z as (class, bin, frame), for unit vectors (bin, M, frame)."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariances.astype(complex))).astype(np.complex64)

    def measure(part: slice) -> Array:
        return np.asarray(power(whitening[:, part] @ points[part]).sum(axis=2) + TINY)

    bands = chunks(len(points), len(covariances) * points[0].nbytes)
    return np.concatenate(map_threads(measure, bands), axis=1)


def densities(distances: Array, covariances: Array) -> Array:
    """Each class's density (class, bin, frame), scaled so that each point's highest is one."""
    logs = -covariances.shape[-1] * np.log(distances)
    logs -= np.linalg.slogdet(covariances).logabsdet[..., None]
    logs -= logs.max(axis=0)
    return np.asarray(np.exp(np.maximum(logs, -30, out=logs), out=logs))


def posteriors(densities: Array, priors: Array) -> Array:
    """The masks (class, bin, frame) under priors (class, frame) that all bins share."""
    masks = densities * priors[:, None]
    masks *= 1 / (masks.sum(axis=0) + TINY)
    return np.asarray(masks)


def fit_priors(densities: Array, weights: Array, reach: int, iterations: int) -> Array:
    """EM for the priors (class, frame): each class's share of the weighted points (bin, frame).

    All bins share them, so there is no permutation problem. Each is fitted to the frames within
    `reach`.
    """
    by_frame = np.ascontiguousarray(densities.transpose(2, 0, 1))
    weights = np.ascontiguousarray(weights.T)
    priors: Array = np.ones(by_frame.shape[:2], np.float32)
    for _ in range(iterations):
        counts = priors * np.matvec(by_frame, weights / np.vecmat(priors, by_frame))
        priors = moving_sum(counts, reach) + 1e-3
        priors /= priors.sum(axis=1, keepdims=True)
    return priors.T


def em_step(moments: Array, covariances: Array, priors: Array) -> tuple[Array, Array]:
    """The masks (bin, block, class, frame), and each point's weight in its classes' next scatter.

    `moments` (bin, block, M², frame) are those of unit vectors, as `dsp.moments` packs them.
    `covariances` (bin, block, class, M, M) may have one block for all.
    """
    precisions, log_determinants = invert_with_determinant(covariances)
    packed = precisions.real + precisions.imag
    apart = packed.reshape(*packed.shape[:3], -1) @ moments
    sizes = np.exp(log_determinants / covariances.shape[-1])
    sizes, priors = (
        np.ascontiguousarray(np.broadcast_to(values, shape), np.float32)
        for values, shape in [(sizes, apart.shape[:3]), (priors, apart.shape)]
    )
    masks, scratch = np.empty_like(apart), np.empty((3, apart.shape[3]), np.float32)
    _expect(apart, sizes, covariances.shape[-1], priors, masks, scratch)
    return masks, apart


@compiled
def _expect(
    apart: Array, sizes: Array, channels: int, priors: Array, masks: Array, scratch: Array
) -> None:
    """Set the `masks`, and turn the distances zᴴB⁻¹z into the masks over them.

    `sizes` (bin, block, class) are the M-th roots of the determinants.
    """
    bins, blocks, classes, frames = apart.shape
    nearest, total, ratio = scratch[0], scratch[1], scratch[2]
    for f in range(bins):
        for b in range(blocks):
            distances, own = apart[f, b], masks[f, b]
            nearest.fill(1e30)
            total.fill(0)
            for k in range(classes):
                size = sizes[f, b, k]
                for t in range(frames):
                    distances[k, t] = max(distances[k, t], np.float32(1e-6))
                    nearest[t] = min(nearest[t], size * distances[k, t])
            for k in range(classes):
                size = sizes[f, b, k]
                for t in range(frames):
                    ratio[t], own[k, t] = nearest[t] / (size * distances[k, t]), 1
                for _ in range(channels):
                    for t in range(frames):
                        own[k, t] = max(own[k, t] * ratio[t], _LEAST_DENSITY)
                for t in range(frames):
                    own[k, t] *= priors[f, b, k, t]
                    total[t] += own[k, t]
            for k in range(classes):
                for t in range(frames):
                    own[k, t] /= total[t]
                    distances[k, t] = own[k, t] / distances[k, t]


def covariances_of(packed: Array) -> Array:
    """Packed scatters (bin, block, class, M²) as covariances (bin, block, class, M, M)."""
    return normalized(unpack(packed), _LOADING)


def local_priors(masks: Array, reach: int) -> Array:
    """Each class's share of the masks within `reach` bins and one frame.

    A source sounds in many neighbouring bins at once. That keeps them in one permutation, and
    decides the points whose direction does not.
    """
    width = max(1, min(reach // 4, len(masks)))  # bins are pooled first, which is much quicker
    pooled = masks[: len(masks) // width * width].reshape(-1, width, *masks.shape[1:]).sum(axis=1)
    nearby = moving_sum(moving_sum(pooled, round(reach / width)), 1, axis=3)
    priors = nearby / (nearby.sum(axis=2, keepdims=True) + TINY) + np.float32(1e-3)
    return np.asarray(priors[np.minimum(np.arange(len(masks)) // width, len(priors) - 1)])


def in_blocks(values: Array, frames: int) -> Array:
    """(bin, row, frame) -> (bin, block, row, frame) in blocks of `frames`, padded with zeros."""
    padded = np.pad(values, ((0, 0), (0, 0), (0, -values.shape[2] % frames)))
    return np.ascontiguousarray(padded.reshape(*values.shape[:2], -1, frames).swapaxes(1, 2))
