"""Filters that give a source's image at all microphones, derived from its demixing filters.

The mixing is the least-squares one, A = R·Wᴴ·(W·R·Wᴴ)⁻¹, which is W⁻¹ if W is square. Source k's
image is then column k of A times row k of W (Murata, Ikeda and Ziehe, Neurocomputing, 2001).
"""

from collections.abc import Callable

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.stft import Framing, fast_length
from bss_cli.core.dsp.streaming_stft import stream_stft

_LEAST_SECONDS = 0.25
"""The minimum length of the image filters, since the inverse of a short filter is longer."""
_PATH_SECONDS = 1.0
"""The length of the source-to-microphone filters. Lag zero is in the middle, so half of this length
is available for reverberation."""
_LOADING = 1e-9
_PIECE_FRAMES = 16


def image_filters(
    filters: Array, mixture: Recording, microphones: list[int]
) -> Callable[[int], Array]:
    """Return a function that maps an output's index to the filters (M, M, tap) of its image.

    Output n of `filters` (N, M, tap) must be the source's image at `microphones[n]`. That channel
    of the image equals the output.
    """
    sources, channels, taps = filters.shape
    size = fast_length(max(taps, _LEAST_SECONDS * mixture.rate))
    demixing = fir.response(filters, size).astype(complex)
    is_square, is_own = sources == channels, np.eye(channels, dtype=bool)[:, microphones]
    mixing = _mixing(demixing, None if is_square else _covariances(mixture, size, channels))
    mixing[:, is_own] = 1
    # With as many sources as microphones, the sources' images must add up to each microphone's
    # signal. The error in that sum, `lack`, is divided equally among the sources. A source gets
    # none at its reference microphone, where its image must equal its output.
    lack = is_square * (np.eye(channels) - mixing @ demixing)
    shares = ~is_own / np.maximum((~is_own).sum(axis=1, keepdims=True), 1)
    return lambda n: fir.design(
        mixing[:, :, n, None] * demixing[:, None, n] + shares[:, n, None] * lack
    )


def inverse_filters(filters: Array) -> Array:
    """The filters (M, M, tap) that invert the given ones."""
    return fir.design(_mixing(fir.response(filters, 2 * filters.shape[2]).astype(complex), None))


def path_filters(both: Recording, sources: int) -> Array:
    """Fit least-squares filters (M, N, tap) that predict M target signals from N sources.

    `both` holds the N = `sources` source channels, followed by the M target channels.
    """
    products = _covariances(both, fast_length(_PATH_SECONDS * both.rate), sources)
    return fir.design(_solved(products[:, sources:], products[:, :sources]))


def _mixing(demixing: Array, covariances: Array | None) -> Array:
    """The least-squares mixing matrices (bin, M, N).

    `covariances` (bin, M, M) are the mixture's. None assumes a spatially white mixture.
    """
    cross = adjoint(demixing) if covariances is None else covariances @ adjoint(demixing)
    return _solved(cross, demixing @ cross)


def _solved(cross: Array, among: Array) -> Array:
    diagonal(among)[...] = diagonal(among) * (1 + _LOADING) + 1e-30
    return np.asarray(cross @ np.linalg.inv(among))


def _covariances(mixture: Recording, size: int, columns: int) -> Array:
    """The cross-spectra (bin, channel, column) of each channel with the first `columns` ones."""
    total = np.zeros((size // 2 + 1, mixture.channels, columns), complex)
    for piece in stream_stft(mixture.blocks(), Framing(size, size // 4), _PIECE_FRAMES):
        frames = piece.astype(complex)
        total += frames @ adjoint(frames[:, :columns])
    return total
