"""Applies FIR filters to a stream by low-latency overlap-save, and crossfades to new filters."""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import fast_length

_STEP_SECONDS, _FADE_SECONDS = 0.25, 0.1


class Convolver:
    """A streaming convolver that gives one output sample per input sample, `delay` samples late."""

    def __init__(self, filters: Array, rate: int, delay: int) -> None:
        self._delay = delay
        self.step, self._fade = round(_STEP_SECONDS * rate), max(1, round(_FADE_SECONDS * rate))
        """`step` is the largest number of samples that `filtered` accepts in one call."""
        self._new = self._old = self._spectra(filters)
        self._faded = self._fade

    def fade_to(self, filters: Array) -> None:
        """Start a crossfade to new filters (N, M, tap).

        The new filters are applied to the stored past input too, so they start without a click.
        """
        self._old, self._new, self._faded = self._new, self._spectra(filters), 0

    def filtered(self, past: Array, count: int) -> Array:
        """Return the outputs (sample, N) for the last `count` samples of `past` (M, sample)."""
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
