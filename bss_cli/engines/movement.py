"""Whether the sources move, from what leaks between the outputs of fixed filters.

The leak of a still source is the same all along. That of a moving one holds its phase for a second
or so, and then drifts, most of all above 1 kHz.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import power, short_framing, stft
from bss_cli.methods.overlap import envelope_correlation, point_weights

_BINS = slice(64, 256, 2)  # 1 to 4 kHz
_BLOCK, _GAP = 16, 2
"""Frames in half a second, and how many of them are left out so that blocks share no sample."""
_MOST_OUTPUTS = 6


@dataclass(frozen=True)
class Movement:
    """Limits on the outputs of fixed filters."""

    drift: float  # see `leak_drift`
    likeness: float  # see `envelope_correlation`


def moves_beyond(limits: Movement, outputs: Array, microphone: Array, rate: int) -> bool:
    """Whether outputs (sample, N) that are heard at this microphone (sample,) exceed both."""
    spectrogram = stft(outputs, short_framing(rate))
    if leak_drift(spectrogram) < limits.drift:
        return False
    return (
        envelope_correlation(np.abs(spectrogram), point_weights(microphone, rate)) > limits.likeness
    )


def leak_drift(spectrogram: Array) -> float:
    """The correlation of the leak's changes from each half second to the next; 0 if still.

    `spectrogram` (bin, N, frame) is that of the outputs, in frames of 64 ms.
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
