"""A recording as the ICA and permutation methods see it: framed, and whitened bin by bin."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.matrices import adjoint, diagonal, invert, principal_axes, unit_rows
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.core.dsp.threads import chunks, map_threads

_RANK_FLOOR = 1e-10
"""A direction with less than this share of its bin's strongest is rounding noise, and whitening
does not amplify it."""


@dataclass(frozen=True)
class Mixture:
    """M microphones, reduced to the N strongest directions of every bin."""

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
        """The least-squares mixing (bin, M, N) for demixing (bin, N, N) on the whitened data."""
        return np.asarray(self.dewhitening @ invert(demixing))

    def on_whitened(self, demixing: Array, bins: slice = slice(None)) -> Array:
        """Demixing (bin, N, M) as regular matrices with unit rows on the whitened data."""
        rows = unit_rows(demixing @ self.dewhitening[bins])
        diagonal(rows)[...] += 1e-4
        return rows


def whiten(
    audio: Array, rate: int, framing: Framing, sources: int, any_axes: bool = False
) -> Mixture:
    """Transform audio (sample, M) and whiten every bin, keeping `sources` dimensions.

    They are the principal axes, which ICA starts from, unless `any_axes` will do.
    """
    spectrogram = stft(audio, framing)
    bins, channels, frames = spectrogram.shape
    whitened = spectrogram if sources == channels else np.empty_like(spectrogram[:, :sources])
    whitening = np.empty((bins, sources, channels), np.complex128)
    dewhitening = np.empty((bins, channels, sources), np.complex128)

    def whiten_bins(part: slice) -> None:
        # Close microphones differ by little at low frequencies: too little for float32.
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
    """By Cholesky's factors, which take a fraction of the time of eigenvectors."""
    floor = _RANK_FLOOR * np.einsum("fii->f", covariances.real) + 1e-18
    diagonal(covariances)[...] += floor[:, None]
    factors = np.linalg.cholesky(covariances)
    return invert(factors), factors
