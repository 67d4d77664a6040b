"""Makes filters insensitive to a recording's DC offset.

Zero gain at 0 Hz is not enough, because the offset is a step at each end of the file. Closely
spaced microphones need a high gain at low frequencies, which would turn each step into a thump
louder than the sources.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.matrices import adjoint, diagonal
from bss_cli.core.dsp.stft import Framing, moving_sum, stft


def reject_offsets(filters: Array, audio: Array, offsets: Array, length: int) -> Array:
    """Adjust `filters` (N, M, tap) to reject the channels' DC `offsets` (M,).

    `audio` is a typical excerpt of the recording, which has `length` samples. In each bin, the new
    filters minimise the squared error against the outputs that there would be without an offset.
    """
    taps = filters.shape[2]
    spectrogram = stft(audio, Framing(taps, max(1, taps // 4)))
    # Summing three bins of Hann frames with 75% overlap counts the energy 4.5 times.
    energies = moving_sum((spectrogram @ adjoint(spectrogram)).astype(complex), 1)
    energies *= length / len(audio) / 4.5
    diagonal(energies)[...] += 1e-7 * diagonal(energies).real.sum(axis=1, keepdims=True) + TINY
    angles = np.maximum(np.arange(len(energies)), 0.5) * np.pi / taps
    steps = 2 / (2 * np.sin(angles)) ** 2  # the energy of two unit steps

    # The Wiener solution, by the rank-one update of an inverse.
    solved = np.linalg.solve(energies, offsets).conj()
    removal = solved * (steps / (1 + steps * (solved @ offsets).real))[:, None]
    demixing = fir.response(filters, taps)
    leaks = demixing @ offsets
    return fir.without_dc(filters - fir.design(leaks[:, :, None] * removal[:, None]))
