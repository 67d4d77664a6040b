"""FIR filters on a stream with the least delay, by overlap-save, and a fade to other filters."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import fast_length

_STEP_SECONDS, _FADE_SECONDS = 0.25, 0.1


class Convolver:
    """Each sample that goes in brings out the one that lies `delay` samples earlier."""

    def __init__(self, filters: Array, rate: int, delay: int) -> None:
        self._delay = delay
        self.step, self._fade = round(_STEP_SECONDS * rate), max(1, round(_FADE_SECONDS * rate))
        """The most samples that `filtered` takes at once."""
        self._new = self._old = self._spectra(filters)
        self._faded = self._fade

    def fade_to(self, filters: Array) -> None:
        """Go over to other filters (N, M, tap). They have had all the past, so nothing clicks."""
        self._old, self._new, self._faded = self._new, self._spectra(filters), 0

    def filtered(self, past: Array, count: int) -> Array:
        """The outputs (sample, N) for the last `count` samples of the `past` (M, sample)."""
        outputs = _convolved(self._new, past, count)
        if self._faded < self._fade:
            done = np.minimum((self._faded + np.arange(count)) / self._fade, 1)[:, None]
            share = np.cos(np.pi / 2 * done, dtype=np.float32) ** 2
            outputs += share * (_convolved(self._old, past, count) - outputs)
            self._faded += count
        return outputs

    def _spectra(self, filters: Array) -> Array:
        early = filters.shape[2] // 2 - self._delay
        taps = np.pad(filters[..., max(early, 0) :], ((0, 0), (0, 0), (max(-early, 0), 0)))
        return rfft(taps, fast_length(taps.shape[2] + self.step))


def _convolved(spectra: Array, past: Array, count: int) -> Array:
    size = 2 * (spectra.shape[2] - 1)
    piece = np.ascontiguousarray(past[:, -size:])
    sums = np.einsum("nmf,mf->nf", spectra, rfft(piece, size))
    return irfft(sums, size)[:, piece.shape[1] - count : piece.shape[1]].T.copy()
