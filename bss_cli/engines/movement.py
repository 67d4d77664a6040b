"""Detects moving sources from the leakage between the outputs of fixed filters.

The leakage of a stationary source is constant. The leakage of a moving source keeps its phase for
about a second and then drifts, especially above 1 kHz.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.methods.overlap import envelope_correlation, point_weights

_BINS = slice(64, 256, 2)  # 1 to 4 kHz
_BLOCK, _GAP = 16, 2
"""Leakage is summed over blocks of `_BLOCK` STFT frames (half a second). The last `_GAP` frames of
each block are dropped, so that neighbouring blocks share no samples."""
_MOST_OUTPUTS = 6


@dataclass(frozen=True)
class Movement:
    """The thresholds above which the outputs of fixed filters indicate movement."""

    drift: float  # see `leak_drift`
    likeness: float  # see `envelope_correlation`


def moves_beyond(limits: Movement, outputs: Array, microphone: Array, rate: int) -> bool:
    """Return whether outputs (sample, N), scaled to `microphone` (sample,), exceed both limits."""
    spectrogram = stft(outputs, short_framing(rate))
    if leak_drift(spectrogram) < limits.drift:
        return False
    return (
        envelope_correlation(np.abs(spectrogram), point_weights(microphone, rate)) > limits.likeness
    )


def leak_drift(spectrogram: Array) -> float:
    """Return the autocorrelation of the leakage at a lag of 0.5 s, which is 0 if nothing moves.

    `spectrogram` (bin, N, frame) is the STFT of the outputs, with frames of 64 ms.
    """
    outputs = spectrogram[_BINS, :_MOST_OUTPUTS]
    blocks = outputs.shape[2] // _BLOCK
    if blocks < 4 or outputs.shape[1] < 2 or not len(outputs):
        return 0.0
    totals = power(outputs).sum(axis=1, keepdims=True)
    outputs = outputs / np.sqrt(totals + 0.01 * totals.mean(axis=2, keepdims=True) + TINY)
    first, second = np.triu_indices(outputs.shape[1], 1)
    leaks = (outputs[:, first] * outputs[:, second].conj())[..., : blocks * _BLOCK]
    changes = leaks.reshape(-1, blocks, _BLOCK)[..., :-_GAP].sum(axis=2)
    changes -= changes.mean(axis=1, keepdims=True)
    agreement = (changes[:, 1:] * changes[:, :-1].conj()).real.sum() / (power(changes).sum() + TINY)
    return float(agreement + 1 / blocks)  # removing the mean biases it by -1 / blocks
