"""The fixed FIR filters that come closest to a separation that varies with time.

In each frequency bin, the separated tracks are regressed on the microphones by least squares.
"""

from collections.abc import Sequence

import numpy as np

from bss_cli.core import limits
from bss_cli.core.dsp import Array, fir
from bss_cli.core.dsp.blocks import Recording, read_pieces
from bss_cli.core.dsp.fft import rfft
from bss_cli.core.dsp.matrices import diagonal
from bss_cli.core.dsp.stft import fast_length, window
from bss_cli.core.dsp.threads import chunks, map_threads
from bss_cli.core.progress import stage
from bss_cli.core.turns import merged, seconds_from_turns

_SECONDS = 1.024
"""The length of the fitted filters. Halving it makes the separation about 0.4 dB worse, and
doubling it only 0.1 dB better."""
_FRAMES_PER_MICROPHONE, _MOST_SAMPLES = 32, 40_000_000
"""The regression uses this many frames per microphone, up to `_MOST_SAMPLES` samples in total."""
_LOADING = 1e-6
"""Relative diagonal loading. It must exceed the rounding error of covariances summed in float32."""


@stage("approximation")
def closest_filters(
    mixture: Recording, used: list[int], tracks: Recording, turns: Sequence[Array]
) -> Array:
    """Fit filters (source, channel, tap) that best reproduce the separated `tracks` from `mixture`.

    Only the mixture's `used` channels contribute. Channel n of `tracks` is source n, and `turns[n]`
    holds the start and end of each of that source's turns in seconds, as (turn, 2).
    """
    sources, rate, length = len(turns), mixture.rate, mixture.length
    size = fast_length(min(_SECONDS * rate, length / (2 * len(used)), limits.FRAME))
    starts = np.arange(-size // 2, length - size // 2, size // 2)
    most = min(_FRAMES_PER_MICROPHONE * len(used), _MOST_SAMPLES / size / (len(used) + sources))
    chosen, weights = _sample_frames((starts + size / 2) / rate, turns, most)
    taper = window("hann", size) * np.sqrt(weights, dtype=np.float32)[:, None]

    def spectra(audio: Recording, channels: Sequence[int]) -> list[Array]:
        """The spectra (frame, bin) of the chosen frames, for each channel."""
        frames = read_pieces(audio, channels, np.tile(starts[chosen, None], len(channels)), size)
        return map_threads(lambda one: rfft(one * taper, size), frames.swapaxes(0, 1))

    inputs, outputs = spectra(mixture, used), spectra(tracks, range(sources))
    demixing = np.zeros((size // 2 + 1, sources, mixture.channels), np.complex64)

    def regress(bins: slice) -> None:
        signals = np.stack([one[:, bins].T for one in (*inputs, *outputs)], axis=1)
        products = (signals[:, : len(used)].conj() @ signals.swapaxes(1, 2)).astype(complex)
        covariances, cross = np.split(products, [len(used)], axis=2)
        diagonal(covariances)[...] = diagonal(covariances) * (1 + _LOADING) + 1e-30
        demixing[bins, :, used] = np.linalg.solve(covariances, cross).swapaxes(1, 2)

    map_threads(regress, chunks(len(demixing), 8 * len(chosen) * (len(used) + sources)))
    return fir.design(demixing)


def _sample_frames(times: Array, turns: Sequence[Array], most: float) -> tuple[Array, Array]:
    """Choose about `most` of the frames at `times` (frame,); return their indices and weights.

    A weight is the number of frames that the chosen one represents. Every source gets an equal
    share of the sample, so that a guest with one sentence in an hour is not missed.
    """
    is_active = seconds_from_turns(list(map(merged, turns)), times) == 0
    densities = (is_active / np.maximum(is_active.sum(axis=0), 1)).sum(axis=1) + 1 / len(times)
    chances = np.minimum(densities * most / densities.sum(), 1) if len(times) > most else 1
    chances = np.broadcast_to(chances, len(times))
    chosen = np.flatnonzero(np.diff(np.round(np.cumsum(chances)), prepend=0))
    return chosen, 1 / chances[chosen]
