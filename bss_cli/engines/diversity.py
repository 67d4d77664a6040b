"""Tests, before separation, whether a recording contains sound from more than one position.

One source gives a rank-one covariance in each bin, apart from reverberation that outlasts the
frame. That remainder falls by about 6 dB when the frame doubles, but a second source does not.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.matrices import adjoint
from bss_cli.core.dsp.stft import Framing, fast_length, stft
from bss_cli.core.dsp.threads import map_if_small

_LONGEST_SECONDS = 2.048
_MOST_CHANNELS = 4
"""A few microphones are enough to reveal a second position."""


@dataclass(frozen=True)
class Diversity:
    """The ratio in dB of the covariance's second eigenvalue to its first, averaged over bins."""

    long_db: float  # with STFT frames of a sixth of the audio's length, 2 s at most
    short_db: float  # with frames a quarter as long

    @property
    def is_one_position(self) -> bool:
        """Whether all sound seems to come from one position.

        The eigenvalue ratio must be small with long frames, and over 7 dB lower than with short
        frames. For one source with reverberation, the expected drop is about 12 dB.
        """
        return self.long_db < -27 and self.short_db - self.long_db > 7


def measure_diversity(audio: Array, rate: int) -> Diversity:
    """Measure the diversity of audio (sample, M), whose channels must be equally loud."""
    if audio.shape[1] == 1:
        return Diversity(0.0, 0.0)
    longest = min(len(audio) / 6, _LONGEST_SECONDS * rate)
    few = audio[:, :: -(-audio.shape[1] // _MOST_CHANNELS)]
    frames = fast_length(longest), fast_length(longest / 4)
    return Diversity(*map_if_small(partial(_second_direction_db, few), frames, few.nbytes))


def _second_direction_db(audio: Array, frame: int) -> float:
    # About a thousand frequency bins are enough for the average. Drop the frames at both ends,
    # because their zero padding would bias the result.
    spectrogram = stft(audio, Framing(frame, frame // 2))[:: 1 + frame // 2000, :, 1:-2]
    precise = spectrogram.astype(np.complex128)
    variances = np.maximum(np.linalg.eigvalsh(precise @ adjoint(precise)), TINY)
    levels = 10 * np.log10(variances[:, -2] / variances[:, -1] + 1e-12)
    return float(np.average(levels, weights=np.sqrt(variances[:, -1])))
