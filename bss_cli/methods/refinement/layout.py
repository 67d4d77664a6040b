"""How `polish` divides a signal: short frames for statistics, and long blocks for filtering."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.fft import irfft, rfft
from bss_cli.core.dsp.stft import window
from bss_cli.core.jit import compiled


@dataclass(frozen=True)
class Layout:
    """The sizes of the STFT frames and of the blocks for FFT convolution, in samples.

    `span` is both the hop between blocks and the length of the filters, whose delay is span / 2.
    """

    rate: int
    length: int
    frame: int
    span: int

    @property
    def blocks(self) -> int:
        """How many blocks cover the signal."""
        return -(-self.length // self.span)

    @cached_property
    def _taper(self) -> Array:
        return np.sqrt(window("hann", self.frame))

    def frames(self, signal: Array) -> Array:
        """Spectra (frame, bin) of the frames that lie wholly inside the audio."""
        cut = sliding_window_view(signal[: self.length], self.frame)[:: self.frame // 2]
        return np.fft.rfft(cut * self._taper, norm="ortho")

    def overlap_add(self, spectra: Array) -> Array:
        """The adjoint of `frames`, as blocks (block, span)."""
        halves = np.fft.irfft(spectra, norm="ortho")
        halves *= self._taper
        hop, signal = self.frame // 2, np.zeros(self.blocks * self.span, np.float32)
        hops = signal[: (len(spectra) + 1) * hop].reshape(-1, hop)
        hops[:-1] = halves[:, :hop]
        hops[1:] += halves[:, hop:]
        return signal.reshape(self.blocks, self.span)

    def surroundings(self, signals: Array) -> Array:
        """Cut signals into blocks for overlap-save, and return their spectra (signal, block, bin).

        Each block of `span` samples is extended by span / 2 samples on both sides.
        """
        padded = np.zeros((len(signals), (self.blocks + 1) * self.span), np.float32)
        padded[:, self.span - self.span // 2 :][:, : self.length] = signals
        return rfft(sliding_window_view(padded, 2 * self.span, 1)[:, :: self.span], 2 * self.span)

    def filtered(self, gains: Array, surroundings: Array) -> Array:
        """Filter several signals by overlap-save, and return the sum of the results.

        `gains` (signal, bin) holds the frequency responses, and `surroundings` the block spectra.
        """
        sums = np.zeros_like(surroundings[0])
        _add_products(gains, surroundings, sums)
        return irfft(sums, 2 * self.span)[:, self.span :].ravel()

    def cross_spectra(self, blocks: Array, surroundings: Array) -> Array:
        """The adjoint of `filtered`, as cross-spectra (signal, bin).

        The first `span` samples of their inverse DFTs correspond to the filters' taps.
        """
        padded = np.zeros((self.blocks, 2 * self.span), np.float32)
        padded[:, self.span :] = blocks
        sums = np.zeros((len(surroundings), self.span + 1), np.complex64)
        _add_correlations(rfft(padded, 2 * self.span), surroundings, sums)
        return sums


@compiled
def _add_products(gains: Array, surroundings: Array, sums: Array) -> None:
    signals, blocks, bins = surroundings.shape
    for b in range(blocks):
        for k in range(signals):
            for f in range(bins):
                sums[b, f] += gains[k, f] * surroundings[k, b, f]


@compiled
def _add_correlations(spectra: Array, surroundings: Array, sums: Array) -> None:
    signals, blocks, bins = surroundings.shape
    for b in range(blocks):
        for k in range(signals):
            for f in range(bins):
                sums[k, f] += spectra[b, f] * surroundings[k, b, f].conjugate()
