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

    `length` is the whole recording's length in samples, and `audio` is a typical excerpt of it. The
    new filters minimise, in each bin, the squared difference from the outputs of an offset-free
    recording.
    """
    taps = filters.shape[2]
    spectrogram = stft(audio, Framing(taps, max(1, taps // 4)))
    # Estimate the whole recording's energy matrix in each bin. The sum over three adjacent bins and
    # over Hann frames with 75% overlap is 4.5 times too large, hence the division.
    energies = moving_sum((spectrogram @ adjoint(spectrogram)).astype(complex), 1)
    energies *= length / len(audio) / 4.5
    diagonal(energies)[...] += 1e-7 * diagonal(energies).real.sum(axis=1, keepdims=True) + TINY
    angles = np.maximum(np.arange(len(energies)), 0.5) * np.pi / taps
    # The energy spectrum of a unit DC offset, which is a step at each end of the file.
    steps = 2 / (2 * np.sin(angles)) ** 2

    # Solve for the Wiener filter that estimates the offset's steps from the channels, using the
    # Sherman-Morrison formula.
    solved = np.linalg.solve(energies, offsets).conj()
    removal = solved * (steps / (1 + steps * (solved @ offsets).real))[:, None]
    demixing = fir.response(filters, taps)
    leaks = demixing @ offsets
    return fir.without_dc(filters - fir.design(leaks[:, :, None] * removal[:, None]))
