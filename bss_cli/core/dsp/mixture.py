"""The input of the ICA and permutation methods: a recording's STFT, whitened in each bin."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, invert, principal_axes, unit_rows
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.core.dsp.threads import chunks, map_threads

_RANK_FLOOR = 1e-10
"""A component with less than this fraction of its bin's largest variance is rounding noise, which
whitening must not amplify."""


@dataclass(frozen=True)
class Mixture:
    """The STFT of M microphones, reduced to the N principal components of each bin and whitened."""

    audio: Array  # (sample, M)
    rate: int
    framing: Framing
    whitened: Array  # (bin, N, frame), with unit covariance
    whitening: Array  # (bin, N, M)
    dewhitening: Array  # (bin, M, N)

    @property
    def frequencies(self) -> Array:
        """Each bin's frequency in Hz."""
        return np.fft.rfftfreq(self.framing.size, 1 / self.rate)

    def mixing(self, demixing: Array) -> Array:
        """Convert demixing matrices for the whitened data to mixing matrices at the microphones.

        `demixing` has shape (bin, N, N). The result is the least-squares mixing, shaped
        (bin, M, N).
        """
        return np.asarray(self.dewhitening @ invert(demixing))

    def on_whitened(self, demixing: Array, bins: slice = slice(None)) -> Array:
        """Convert demixing matrices (bin, N, M) for the microphones to ones for the whitened data.

        The rows are scaled to unit length, and a small diagonal term keeps each matrix invertible.
        """
        rows = unit_rows(demixing @ self.dewhitening[bins])
        diagonal(rows)[...] += 1e-4
        return rows


def whiten(
    audio: Array, rate: int, framing: Framing, sources: int, any_axes: bool = False
) -> Mixture:
    """Take the STFT of `audio` (sample, M), and whiten each bin by PCA to `sources` components.

    If `any_axes` is true, the caller does not need principal components. The faster Cholesky
    whitening is then used, provided that `sources` equals M.
    """
    spectrogram = stft(audio, framing)
    bins, channels, frames = spectrogram.shape
    whitened = spectrogram if sources == channels else np.empty_like(spectrogram[:, :sources])
    whitening = np.empty((bins, sources, channels), np.complex128)
    dewhitening = np.empty((bins, channels, sources), np.complex128)

    def whiten_bins(part: slice) -> None:
        # At low frequencies, closely spaced microphones differ too little for float32.
        observed = spectrogram[part].astype(np.complex128)
        covariances = np.vecdot(observed[:, None], observed[:, :, None]) / frames
        if any_axes and sources == channels:
            whitening[part], dewhitening[part] = _triangular(covariances)
        else:
            axes, deviations = (x[..., :sources] for x in principal_axes(covariances, _RANK_FLOOR))
            whitening[part], dewhitening[part] = adjoint(axes / deviations), axes * deviations
        whitened[part] = whitening[part].astype(np.complex64) @ spectrogram[part]

    map_threads(whiten_bins, chunks(bins, 32 * channels * frames))
    return Mixture(audio, rate, framing, whitened, whitening, dewhitening)


def _triangular(covariances: Array) -> tuple[Array, Array]:
    """Whitening and dewhitening matrices by Cholesky factorisation, which is faster than PCA."""
    floor = _RANK_FLOOR * np.einsum("fii->f", covariances.real) + 1e-18
    diagonal(covariances)[...] += floor[:, None]
    factors = np.linalg.cholesky(covariances)
    return invert(factors), factors
