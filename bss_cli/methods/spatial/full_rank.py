"""The full-rank model, x ~ N(0, Σₙ vₙ·Rₙ), and its multichannel Wiener filter.

Duong, Vincent and Gribonval, "Under-determined reverberant audio source separation using a
full-rank spatial covariance model", IEEE Trans. ASLP, 2010. Each source has a spatial covariance
R per bin, and a variance v per time-frequency point. The number of sources is free.
"""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, invert_with_determinant
from bss_cli.core.dsp.planes import padded_zeros
from bss_cli.methods.spatial.covariances import normalized
from bss_cli.methods.spatial.folded import banded_matrices, folded, in_bands
from bss_cli.methods.spatial.wiener_kernel import filter_frames

ITERATIONS = 2
"""The default number of variance updates per point. Without smoothing, more would overfit."""
LOADING = 1e-4


@dataclass(frozen=True, eq=False)
class FullRank:
    """A model of N sources and a stationary noise.

    All covariances are those of whitened data, which keeps them well conditioned for float32.
    """

    whitening: Array  # (bin, M, M)
    dewhitening: Array  # its inverse
    covariances: Array  # (N + 1, bin, M, M); the last is the noise's
    noise_variance: Array  # (bin,)

    def moved(self, covariances: Array) -> "FullRank":
        """The model with other covariances (N, bin, M, M) for its sources."""
        return replace(self, covariances=np.concatenate([covariances, self.covariances[-1:]]))

    def with_noise(self, covariance: Array, variance: Array) -> "FullRank":
        """Copy the model, replacing the noise's covariance (bin, M, M) and variance (bin,)."""
        covariances = np.concatenate([self.covariances[:-1], covariance[None]])
        return replace(self, covariances=covariances, noise_variance=variance)

    def only(self, is_live: Array) -> "FullRank":
        """Adapt the model to the case that only the microphones flagged in `is_live` have signal.

        The other microphones are modelled as holding only faint noise.
        """
        kept, lost = (self.whitening * flags @ self.dewhitening for flags in (is_live, ~is_live))
        covariances = kept @ self.covariances @ adjoint(kept)
        covariances[-1] += lost @ self.covariances[-1] @ adjoint(lost)
        covariances[:-1] = normalized(covariances[:-1], LOADING)
        return replace(self, whitening=self.whitening * is_live, covariances=covariances)

    def responses(self, microphone: int) -> Array:
        """Each source's cross-covariance between the whitened channels and the given `microphone`.

        The result is (N + 1, bin, M), with the noise last.
        """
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
    """A multichannel Wiener filter. Each output is a sum of source images at one microphone."""

    gains: Array  # (output, N + 1), of each source in each output
    whitening: Array  # (output, N + 1), the gain of each source and of the noise in each output
    covariances: Array
    inverses: Array  # the inverse of each source's covariance, scaled to a determinant of one
    noise: Array
    responses: Array
    tones: Array

    def apply(
        self,
        spectra: Array,
        priors: Array,
        signs: Array,
        shifts: Array,
        updates: Array | int = ITERATIONS,
        reach: int = 0,
        lower_bins: int | None = None,
    ) -> Array:
        """Spectra (signal, M, frame, bin) -> outputs (signal, output, frame, bin).

        The variances are fitted to the first signal, and the same filter is applied to all.
        `priors` (frame, N) or (frame, N, bin) are the sources' expected shares of the power; zero
        means silent. `signs` is a table of random signs for the synthetic room tone, and `shifts`
        (frame, output) are start offsets into it. `updates` (frame,) is the number of variance
        updates, each smoothed over `reach` bins. A source with a low prior and little power in the
        first `lower_bins` bins is skipped in the higher bins.
        """
        (signals, size, frames, bins), (count, classes) = spectra.shape, self.gains.shape
        fitted = self.whitening.shape[2], self.covariances.shape[1] - 1, len(self.noise)
        if fitted != (size, priors.shape[1], -(-bins // self.noise.shape[1])):
            raise ValueError("the model does not fit the audio")  # the kernel checks no index
        outputs, width = np.empty((signals, count, frames, bins), np.complex64), self.noise.shape[1]
        filter_frames(
            np.ascontiguousarray(spectra, np.complex64),
            np.ascontiguousarray(np.atleast_3d(priors), np.float32),
            self.whitening,
            self.covariances,
            self.inverses,
            self.noise,
            self.responses,
            self.tones,
            self.gains,
            signs,
            shifts,
            np.full(frames, updates),
            reach,
            -(-(lower_bins or bins) // width),
            outputs,
            np.zeros((frames, classes - 1), np.float32),
            np.empty(classes, int),
            padded_zeros(classes, width),
            padded_zeros(classes, width),
            padded_zeros(2, size, size, width),
            padded_zeros(signals, 2, size, width),
            padded_zeros(2, 2, size, width),
            padded_zeros(3, width),
        )
        return outputs

    def outputs(self, spectra: Array, priors: Array) -> Array:
        """Filter spectra (M, frame, bin) into (output, frame, bin), adding no background noise."""
        shifts = np.zeros((len(priors), len(self.gains)), int)
        return np.asarray(
            self.apply(spectra[None], priors, padded_zeros(self.noise.size), shifts)[0]
        )


def wiener_filter(
    model: FullRank, gains: Array, microphones: list[int], tones: Array | float = 0
) -> WienerFilter:
    """The filter whose output k is Σₙ gains[k, n] · (source n's image at `microphones[k]`).

    `tones` (output, bin) is the power of the room tone. A quieter output is filled up to it.
    """
    each = {microphone: model.responses(microphone) for microphone in set(microphones)}
    responses = np.stack([each[microphone].swapaxes(1, 2) for microphone in microphones])
    inverses, logs = invert_with_determinant(model.covariances[:-1])
    roots = np.exp(logs / inverses.shape[-1], dtype=np.float32)
    return WienerFilter(
        gains.astype(np.float32),
        banded_matrices(model.whitening),
        in_bands(folded(model.covariances)),
        in_bands(folded(inverses) * roots[:, None, None]),
        in_bands(model.noise_variance),
        in_bands(np.stack([responses.real, responses.imag], axis=2)),
        in_bands(np.broadcast_to(tones, (len(gains), len(model.whitening)))),
    )


def image_filter(model: FullRank, source: int) -> WienerFilter:
    """The filter that gives one source at all microphones."""
    channels = model.whitening.shape[1]
    gains = np.eye(len(model.covariances))[[source] * channels]
    return wiener_filter(model, gains, list(range(channels)))
