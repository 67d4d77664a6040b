"""The full-rank model, x ~ N(0, Σₙ vₙ·Rₙ), and its multichannel Wiener filter.

Duong, Vincent and Gribonval, "Under-determined reverberant audio source separation using a
full-rank spatial covariance model", IEEE Trans. ASLP, 2010. Each source has a spatial covariance
R per bin, and a variance v per time-frequency point. The number of sources is free.
"""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.dsp import Array
from bss_cli.dsp.matrices import adjoint, diagonal, invert_with_determinant
from bss_cli.dsp.planes import LANES, as_planes
from bss_cli.dsp.threads import chunks, map_threads
from bss_cli.methods.spatial.covariances import normalized
from bss_cli.methods.spatial.wiener_kernel import wiener_weights

ITERATIONS = 2
"""More would fit each point's variances to chance."""
LOADING = 1e-4
_BAND = 256
"""Bins that are worked on together, so that their matrices stay in the first-level cache."""


@dataclass(frozen=True, eq=False)
class FullRank:
    """Sources and a steady noise. All covariances are of whitened data, which float32 needs."""

    whitening: Array  # (bin, M, M)
    dewhitening: Array  # its inverse
    covariances: Array  # (N + 1, bin, M, M); the last is the noise's
    noise_variance: Array  # (bin,)

    def moved(self, covariances: Array) -> "FullRank":
        """The model with other covariances (N, bin, M, M) for its sources."""
        return replace(self, covariances=np.concatenate([covariances, self.covariances[-1:]]))

    def projection(self, is_live: Array) -> Array:
        """Matrices (bin, M, M) that silence the microphones that are not live, in whitened data."""
        return np.asarray(self.whitening * is_live @ self.dewhitening, np.complex64)

    def only(self, is_live: Array) -> "FullRank":
        """The model of the live microphones alone. The others hold a faint noise, and no source."""
        kept, lost = self.projection(is_live), self.projection(~is_live)
        covariances = kept @ self.covariances @ adjoint(kept)
        covariances[-1] += lost @ self.covariances[-1] @ adjoint(lost)
        covariances[:-1] = normalized(covariances[:-1], LOADING)
        return replace(self, covariances=covariances)

    def responses(self, microphone: int) -> Array:
        """The covariance (N + 1, bin, M) of each source's whitened image with one microphone's."""
        return np.asarray(np.matvec(self.covariances, self.dewhitening[:, microphone].conj()))

    def source_powers(self) -> Array:
        """How each source's power is spread over the microphones, (N, bin, M)."""
        return diagonal(self.dewhitening @ self.covariances[:-1] @ adjoint(self.dewhitening)).real

    def noise_power(self, microphone: int) -> Array:
        """The noise's power (bin,) at one microphone."""
        power = (self.dewhitening[:, microphone] * self.responses(microphone)[-1]).sum(axis=1)
        return np.asarray(power.real * self.noise_variance)


@dataclass(frozen=True)
class WienerFilter:
    """The filter for some outputs, each a sum of source images at one microphone."""

    gains: Array  # (output, N + 1), of each source in each output
    bands: list[tuple[slice, Array, tuple[Array, ...]]]
    """For each band: its bins, those filled up to whole vectors, and its model for the kernel."""

    def weights(self, whitened: Array, priors: Array) -> tuple[Array, Array]:
        """Weights (frame, output, M, bin) for whitened (bin, M, frame), and the outputs' powers.

        `priors` (frame, N) or (frame, N, bin) are the sources' expected shares of the power; zero
        means silent.
        The powers (frame, output, bin) are those that the model expects.
        """
        bins, channels, frames = whitened.shape
        priors = np.broadcast_to(np.atleast_3d(priors), (*priors.shape[:2], bins))
        weights = np.empty((frames, len(self.gains), channels, bins), np.complex64)
        powers = np.empty((frames, len(self.gains), bins), np.float32)

        def solve(number: int) -> None:
            band, own, model = self.bands[number]
            some_weights, some_powers = wiener_weights(
                as_planes(whitened[own].T),
                np.ascontiguousarray(priors[..., own], np.float32),
                model,
                self.gains,
                ITERATIONS,
            )
            weights[..., band] = some_weights[..., : band.stop - band.start]
            powers[..., band] = some_powers[..., : band.stop - band.start]

        map_threads(solve, range(len(self.bands)))
        return weights, powers


def wiener_filter(model: FullRank, gains: Array, microphones: list[int]) -> WienerFilter:
    """The filter whose output k is Σₙ gains[k, n] · (source n's image at `microphones[k]`)."""
    each = {microphone: model.responses(microphone) for microphone in set(microphones)}
    responses = np.stack([each[microphone] for microphone in microphones])
    inverses, logs = invert_with_determinant(model.covariances[:-1])
    sizes = np.exp(logs / inverses.shape[-1], dtype=np.float32)
    parts = (
        folded(model.covariances),
        folded(inverses) * sizes[:, None, None],  # with a determinant of one
        model.noise_variance.astype(np.float32),
        as_planes(responses.swapaxes(-1, -2)),
    )
    bins, bands = len(model.whitening), []
    for part in chunks(-(-bins // LANES), LANES, _BAND):
        band = slice(LANES * part.start, min(LANES * part.stop, bins))
        own = np.minimum(np.arange(band.start, LANES * part.stop), bins - 1)
        bands.append((band, own, tuple(array.take(own, axis=-1) for array in parts)))
    return WienerFilter(gains.astype(np.float32), bands)


def source_image(model: FullRank, source: int, whitened: Array, priors: Array) -> Array:
    """One source at all microphones (bin, M, frame), out of the whitened mixture."""
    channels = whitened.shape[1]
    gains = np.eye(len(model.covariances))[[source] * channels]
    weights, _ = wiener_filter(model, gains, list(range(channels))).weights(whitened, priors)
    return np.asarray((weights * whitened.T[:, None]).sum(axis=2).T)


def folded(matrices: Array) -> Array:
    """Hermitian matrices (..., bin, M, M) as real ones (..., M, M, bin); see `wiener_kernel`."""
    by_bin, is_lower = np.moveaxis(matrices, -3, -1), np.tri(matrices.shape[-1], dtype=bool)
    return np.ascontiguousarray(np.where(is_lower[..., None], by_bin.real, -by_bin.imag), "f")
