"""The complex angular central Gaussian mixture: each point belongs to one class of directions.

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics
in mask-based microphone array signal processing", Proc. EUSIPCO, 2016. A class with the spatial
covariance B gives a unit vector z the density 1 / (det B · (zᴴB⁻¹z)^M), up to a constant.
"""

from functools import partial

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.stft import moving_sum, power
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.methods.spatial.covariances import normalized, scatter

_EM_STEPS = 15
_NEIGHBOURS = 8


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


def fit_covariances(points: Array, weights: Array, start: Array, free: int) -> Array:
    """EM for the first `free` covariances (class, bin, M, M), on points with weights (bin, frame).

    Half of each prior is shared by all bins, which keeps them in one permutation. The other half
    is shared by neighbouring bins, which follows each source's spectrum.
    """
    covariances = start.copy()
    priors: Array = np.ones((len(start), 1, 1), np.float32)
    for _ in range(_EM_STEPS):
        apart = distances(points, covariances)
        masks = densities(apart, covariances) * priors
        masks *= weights / masks.sum(axis=0)
        sums = map_threads(partial(scatter, points), masks[:free] / apart[:free])
        covariances[:free] = normalized(np.stack(sums), loading=1e-3)
        overall, nearby = masks.sum(axis=1, keepdims=True), moving_sum(masks, _NEIGHBOURS, axis=1)
        priors = (
            overall / (overall.sum(axis=0) + TINY) + nearby / (nearby.sum(axis=0) + TINY) + 2e-3
        )
    return covariances
