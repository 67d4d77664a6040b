"""Speech-shaped filtering: the envelope paper (docs/papers.md), section 3.3.

The paper says only that a Gaussian model of each output's spectrum is compared with the mixture's,
and the difference in the mean compensated. Our reading: smooth both long-term spectra with Gaussian
kernels on a logarithmic frequency axis, and equalise each image by the ratio, keeping its energy.
"""

import numpy as np
from pydantic import Field

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.core.settings import MethodSettings, Number

_LOWEST_HZ = 50


class Settings(MethodSettings):
    """Equalises each source to the mixture's smooth spectral envelope. For listening to speech."""

    method: str = "speech-shaped"
    octaves: Number = Field(
        1 / 3,
        ge=0.01,
        le=4,
        description="spectral smoothing: the standard deviation of the Gaussian kernel, in octaves",
    )
    max_gain_db: Number = Field(
        12, ge=0, le=60, description="largest boost or cut of any band, in dB"
    )


def equalize(filters: Array, audio: Array, rate: int, reference: int, settings: Settings) -> Array:
    """Add an equaliser for each source to `filters` (N, M, tap), fitted on audio (sample, M)."""
    signals = np.column_stack([audio[:, reference], fir.apply(filters, audio)])
    framing = short_framing(rate)
    spectra = power(stft(signals, framing)).mean(axis=2, dtype=np.float64) + TINY

    def octaves(size: int) -> Array:
        frequencies = np.fft.rfftfreq(size, 1 / rate)
        return np.asarray(np.log2(np.maximum(frequencies, _LOWEST_HZ)))

    pitch = octaves(framing.size)
    centres = np.linspace(pitch[0], pitch[-1], 256)
    kernels = np.exp(-0.5 * ((centres[:, None] - pitch) / settings.octaves) ** 2)
    envelopes = kernels @ (spectra / spectra.sum(axis=0)) + TINY
    limit = 10 ** (settings.max_gain_db / 10)
    ratios = np.clip(envelopes[:, :1] / envelopes[:, 1:], 1 / limit, limit)

    taps = filters.shape[2]
    demixing = fir.response(filters, taps)
    for n, (ratio, spectrum) in enumerate(zip(ratios.T, spectra.T[1:], strict=True)):
        ratio *= spectrum.sum() / (np.interp(pitch, centres, ratio) @ spectrum)
        demixing[:, n] *= np.sqrt(np.interp(octaves(taps), centres, ratio))[:, None]
    return fir.impulse_responses(demixing)
