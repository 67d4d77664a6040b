"""Fitting the cACGMM to sources that may all sound at any time, and following them as they move.

The frames are grouped in blocks of about a second. Each block has its own covariances, estimated
from the nearby blocks and regularised with the whole recording's covariances. The regularisation
keeps each source in the same class, even through a pause.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.moments import pack
from bss_cli.core.dsp.stft import power
from bss_cli.methods.spatial import cacgmm
from bss_cli.methods.spatial.covariances import unit_points

_PRIOR_HZ = 240
"""The priors are averaged over the bins within this distance on each side."""
_OVERALL_FRAMES = 15
"""Each block's covariance is pulled towards the whole recording's covariance, which gets the weight
of this many frames."""
_STILL_STEPS = 3
"""The number of EM steps that update only the priors, before any covariance is updated."""


@dataclass(frozen=True)
class Directions:
    """The direction vectors z of a whitened spectrogram's points, stored as packed z·zᴴ."""

    moments: Array  # (bin, block, M², frame)
    weights: Array  # (bin, block, 1, frame), near zero for points in the noise
    reach: int  # bins to each side that share their priors

    def priors(self, masks: Array) -> Array:
        """The priors (bin, block, class, frame) that follow from masks of that shape."""
        return cacgmm.local_priors(masks * self.weights, self.reach)

    def scatters(self, weights: Array) -> Array:
        """Sum the packed outer products z·zᴴ over each block's frames, for each source.

        `weights` is (bin, block, source, frame), and the result is (bin, block, source, M²).
        """
        return np.asarray(weights * self.weights @ self.moments.swapaxes(2, 3))


def directions(whitened: Array, noise_variance: Array, rate: int, block: int) -> Directions:
    """The `Directions` of a whitened spectrogram (bin, M, frame), in blocks of `block` frames."""
    powers = power(whitened).mean(axis=1, keepdims=True)
    above_noise = powers / (powers + 10 * noise_variance[:, None, None])
    return Directions(
        pack(unit_points(whitened), block),
        cacgmm.in_blocks(above_noise.astype(np.float32), block),
        max(1, round(_PRIOR_HZ * 2 * len(whitened) / rate)),
    )


def fit_still(
    points: Directions, start: Array, priors: Array, free: int, steps: int
) -> tuple[Array, Array]:
    """Fit time-invariant spatial covariances by EM, and return them with the masks.

    The covariances are (bin, 1, source, M, M). `free` is the number of leading sources to update;
    the others keep their values from `start`.
    """
    covariances = start.copy()
    for _ in range(steps):
        masks, weights = cacgmm.em_step(points.moments, covariances, priors)
        priors = points.priors(masks)
        covariances[:, :, :free] = cacgmm.covariances_of(points.scatters(weights[:, :, :free]))
    return covariances, masks


def fit_priors(points: Directions, covariances: Array) -> tuple[Array, Array]:
    """Fit the sources' priors by EM, keeping the covariances fixed.

    Also return the weight of each time-frequency point for the next covariance estimate.
    """
    priors: Array = np.ones(1, np.float32)
    for _ in range(_STILL_STEPS):
        masks, weights = cacgmm.em_step(points.moments, covariances, priors)
        priors = points.priors(masks)
    return priors, weights


def track(
    points: Directions, overall: Array, free: int, spreads: Sequence[float]
) -> tuple[Array, Array]:
    """Each block's covariances (bin, block, class, M, M), and the priors that go with them.

    `overall` (bin, 1, class, M, M) holds the initial covariances, of which only the first `free`
    classes are updated. There is one EM step for each of the `spreads`, which is the standard
    deviation, in blocks, of that step's smoothing over time.
    """
    bins, blocks, _, _ = points.moments.shape
    priors, weights = fit_priors(points, overall)
    anchor = (overall.real + overall.imag)[:, :, :free].reshape(bins, 1, free, -1)
    anchor *= _OVERALL_FRAMES / overall.shape[-1]
    gaps = np.subtract.outer(np.arange(blocks), np.arange(blocks), dtype=np.float32)
    covariances = np.repeat(overall, blocks, axis=1)
    for spread in spreads:
        sums = points.scatters(weights[:, :, :free])
        nearby = np.exp(-0.5 * (gaps / spread) ** 2) @ sums.reshape(bins, blocks, -1)
        covariances[:, :, :free] = cacgmm.covariances_of(nearby.reshape(sums.shape) + anchor)
        masks, weights = cacgmm.em_step(points.moments, covariances, priors)
        priors = points.priors(masks)
    return covariances, priors
