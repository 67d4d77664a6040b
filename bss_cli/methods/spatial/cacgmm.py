"""The complex angular central Gaussian mixture model (cACGMM).

It clusters time-frequency points by the direction of their vector of microphone signals. Each
mixture component, called a class, stands for one source position.

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics
in mask-based microphone array signal processing", Proc. EUSIPCO, 2016. A class with the spatial
covariance B gives a unit vector z the density 1 / (det B · (zᴴB⁻¹z)^M), up to a constant.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import invert_with_determinant
from bss_cli.core.dsp.moments import unpack
from bss_cli.core.dsp.stft import moving_sum
from bss_cli.core.jit import compiled
from bss_cli.methods.spatial.covariances import normalized

_LOADING = 1e-2
_SPARSITY = 1.3
"""Each source's estimated fraction of a frame is raised to this exponent to give its prior, which
makes the priors sparser. Where sources are hard to tell apart, as at distant microphones, plain EM
would give every source a little of every frame."""
_LEAST_DENSITY = np.float32(1e-13)
"""The floor of a class's density at a point, relative to the highest class density there."""


def frame_priors(densities: Array, weights: Array, reach: int, iterations: int) -> Array:
    """Estimate by EM the prior of each mixture component (class) in each frame, as (class, frame).

    All bins share these priors, so there is no permutation problem. A prior is the fraction of the
    time-frequency points within `reach` frames that the class explains, counted with `weights`
    (bin, frame). `densities` (bin, class, frame) need not be normalised.
    """
    by_frame = np.ascontiguousarray(densities.transpose(2, 1, 0))
    weights = np.ascontiguousarray(weights.T)
    shares: Array = np.ones(by_frame.shape[:2], np.float32)
    for _ in range(iterations):
        priors = shares**_SPARSITY + np.float32(1e-3)
        counts = priors * np.matvec(by_frame, weights / np.vecmat(priors, by_frame))
        shares = moving_sum(counts, reach) + 1e-3
        shares /= shares.sum(axis=1, keepdims=True)
    return shares.T


def em_step(moments: Array, covariances: Array, priors: Array) -> tuple[Array, Array]:
    """The E-step: return the masks (bin, block, class, frame) and the weights for the M-step.

    The weights, mask / zᴴB⁻¹z, are those of each point in the next covariance estimate. `moments`
    (bin, block, M², frame) are the outer products z·zᴴ, packed by `moments.pack`. `covariances`
    (bin, block, class, M, M) may have a single block, which then applies to all.
    """
    precisions, log_determinants = invert_with_determinant(covariances)
    packed = precisions.real + precisions.imag
    forms = packed.reshape(*packed.shape[:3], -1) @ moments
    roots = np.exp(log_determinants / covariances.shape[-1])
    roots, priors = (
        np.ascontiguousarray(np.broadcast_to(values, shape), np.float32)
        for values, shape in [(roots, forms.shape[:3]), (priors, forms.shape)]
    )
    masks, scratch = np.empty_like(forms), np.empty((3, forms.shape[3]), np.float32)
    _expect(forms, roots, covariances.shape[-1], priors, masks, scratch)
    return masks, forms


@compiled
def _expect(
    forms: Array, roots: Array, channels: int, priors: Array, masks: Array, scratch: Array
) -> None:
    """Write the posterior probabilities to `masks`, and replace `forms` by mask / form.

    On entry, `forms` holds the quadratic forms zᴴB⁻¹z. `roots` (bin, block, class) holds the M-th
    root of det B for each covariance B.
    """
    bins, blocks, classes, frames = forms.shape
    nearest, total, ratio = scratch[0], scratch[1], scratch[2]
    for f in range(bins):
        for b in range(blocks):
            quadratic, own = forms[f, b], masks[f, b]
            nearest.fill(1e30)
            total.fill(0)
            for k in range(classes):
                root = roots[f, b, k]
                for t in range(frames):
                    quadratic[k, t] = max(quadratic[k, t], np.float32(1e-6))
                    nearest[t] = min(nearest[t], root * quadratic[k, t])
            for k in range(classes):
                root = roots[f, b, k]
                for t in range(frames):
                    ratio[t], own[k, t] = nearest[t] / (root * quadratic[k, t]), 1
                for _ in range(channels):
                    for t in range(frames):
                        own[k, t] = max(own[k, t] * ratio[t], _LEAST_DENSITY)
                for t in range(frames):
                    own[k, t] *= priors[f, b, k, t]
                    total[t] += own[k, t]
            for k in range(classes):
                for t in range(frames):
                    own[k, t] /= total[t]
                    quadratic[k, t] = own[k, t] / quadratic[k, t]


def covariances_of(packed: Array) -> Array:
    """Unpack scatter matrices (bin, block, class, M²) to normalised covariances (..., M, M)."""
    return normalized(unpack(packed), _LOADING)


def local_priors(masks: Array, reach: int) -> Array:
    """Compute each source's prior as its mean mask within ±`reach` bins and ±1 frame.

    A source is active in many neighbouring bins at once. These priors therefore keep the sources in
    the same order in all bins, and resolve time-frequency points whose direction is ambiguous.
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
