"""Real DFTs of many signals at once, in the precision of the input.

NumPy's vectorised FFT transforms four signals in only 1.5 times the time of one, so signals are
passed to it in multiples of four.
"""

from collections.abc import Callable

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.threads import allowed_threads, chunks, map_threads

_TOGETHER = 4
_GROUP_SAMPLES = 1 << 19
"""The total number of samples to transform in one call to NumPy's FFT. It is large because every
call builds a new FFT plan, which costs as much as transforming two signals."""


def rfft(signals: Array, size: int) -> Array:
    """The DFT along the last axis, zero-padded to `size`."""
    spectra = np.empty((*signals.shape[:-1], size // 2 + 1), np.result_type(signals, np.complex64))

    def transform(rows: Array, out: Array) -> None:
        # With the default norm NumPy computes float32 input in float64, at half the speed.
        np.fft.rfft(rows, size, norm="forward", out=out)
        out.view(out.real.dtype)[...] *= size

    return _in_groups(transform, signals, size, spectra)


def irfft(spectra: Array, size: int) -> Array:
    """The signals of `size` samples whose DFTs lie along the last axis."""
    signals = np.empty((*spectra.shape[:-1], size), spectra.real.dtype)
    return _in_groups(
        lambda rows, out: np.fft.irfft(rows, size, out=out), spectra, size // 2 + 1, signals
    )


def _in_groups(
    transform: Callable[[Array, Array], object], inputs: Array, length: int, outputs: Array
) -> Array:
    """Transform the rows of `inputs`, each zero-padded to `length`, into the rows of `outputs`."""
    sources, targets = inputs.reshape(-1, inputs.shape[-1]), outputs.reshape(-1, outputs.shape[-1])

    def group(part: slice) -> None:
        rows = slice(_TOGETHER * part.start, _TOGETHER * part.stop)
        source, target = sources[rows], targets[rows]
        count, given = source.shape
        spare = -count % _TOGETHER if count % _TOGETHER > 1 and len(sources) < 4 * _TOGETHER else 0
        if spare or given < length:  # pad here, as NumPy's own padding is not vectorised
            source, short = np.zeros((count + spare, max(given, length)), source.dtype), source
            source[:count, :given] = short
        out = np.empty((len(source), target.shape[1]), target.dtype) if spare else target
        transform(source, out)
        if spare:
            target[:] = out[:count]

    size = max(length, targets.shape[1])
    fours = -(-len(sources) // _TOGETHER)
    # Split large inputs among threads. Otherwise make one call, so that NumPy builds only one FFT
    # plan. The results are the same either way.
    is_shared = allowed_threads() > 1 and len(sources) * size >= _GROUP_SAMPLES // 4
    if is_shared:
        map_threads(group, chunks(fours, _TOGETHER * size, _GROUP_SAMPLES))
    elif fours:
        group(slice(0, fours))
    return outputs
