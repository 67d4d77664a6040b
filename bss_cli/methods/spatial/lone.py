"""Fixed filters for one source against steady noise: the multichannel Wiener filter."""

import numpy as np

from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.stft import Framing, stft
from bss_cli.methods.spatial.covariances import even_whitening, inverse_root
from bss_cli.methods.spatial.noise import diffuse_noise

_NOISE_MARGIN = 1.5
"""The noise is measured where it is weakest, so its power is raised by this factor."""


def lone_filters(audio: Array, rate: int, framing: Framing, reference: int) -> Array:
    """Filters (1, M, tap) that denoise audio (sample, M) at the `reference` microphone.

    The audio is whitened so that the noise has unit covariance. A principal component with the
    power λ then gets the Wiener gain 1 - 1/λ.
    """
    spectrogram = stft(audio, framing)
    even = even_whitening(spectrogram)
    noise, variance = diffuse_noise(audio, rate, spectrogram, even)
    whitening = inverse_root(noise * variance[:, None, None]).astype(complex) @ even
    whitened = whitening @ spectrogram
    powers, directions = np.linalg.eigh(whitened @ adjoint(whitened) / whitened.shape[2])
    gains = 1 - _NOISE_MARGIN / np.maximum(powers, _NOISE_MARGIN)
    back = np.linalg.inv(whitening)[:, reference, None] @ directions
    return fir.design(back * gains[:, None] @ adjoint(directions) @ whitening)
