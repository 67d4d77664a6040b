"""Splits audio at a high sample rate into a speech band and a treble band, searched separately.

The treble is shifted down to 0 Hz, so it can be treated as an ordinary recording at a low rate. It
extends only as far as there is sound, so an empty top of the spectrum costs no time.
"""

from dataclasses import dataclass, replace

import numpy as np

from bss_cli.core.dsp import TINY, Array, fir
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.resampling import FLAT_SHARE
from bss_cli.core.dsp.stft import Framing, power
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.layout.excerpt import Excerpt
from bss_cli.methods.overlap import output_magnitudes

_UNITS, _FIRST_UNIT = 4, 3
"""Bandwidths are counted in units of a quarter of the speech band. The treble band starts at three
units, so the two bands overlap by one."""
_UNIT_BINS = 64
"""The STFT that shifts the treble down has this many bins per quarter of the speech band. An even
number keeps the phase continuous between frames."""
_CROSSOVER = (0.84, FLAT_SHARE)
"""The speech band's filters fade out over this range, in fractions of that band's Nyquist rate."""
_EMPTY_SHARE = 3e-5
"""At most this fraction of the power lies above the treble band and stays unseparated."""


@dataclass(frozen=True)
class Treble:
    """The band above the speech band, shifted down to 0 Hz."""

    excerpt: Excerpt
    units: int  # the bandwidth, in quarters of the speech band


def find_treble(excerpt: Excerpt, factor: int) -> Treble | None:
    """Extract the band that decimation by `factor` would lose, or return None if it is empty."""
    edges = np.r_[_CROSSOVER[0], np.arange(_FIRST_UNIT + 2, _UNITS * factor + 1) / _UNITS] / factor
    share, *beyond = map(excerpt.power_above, edges)
    if share <= _EMPTY_SHARE:
        return None
    units = 2 + int(np.argmax(np.array(beyond) <= _EMPTY_SHARE))
    whole, frame = _UNITS * factor, 2 * units * _UNIT_BINS
    pieces = stream_stft([excerpt.audio], Framing(2 * whole * _UNIT_BINS, whole * _UNIT_BINS), 256)
    band = (piece[_FIRST_UNIT * _UNIT_BINS :][: frame // 2 + 1] for piece in pieces)
    blocks = stream_istft(band, Framing(frame, frame // 2), len(excerpt.audio) * units // whole)
    audio = np.asfortranarray(np.concatenate(list(blocks)))
    shifted = replace(excerpt, audio=audio / audio.std(), rate=excerpt.rate * units // whole)
    return Treble(shifted, units)


def matched(filters: Array, treble: Treble, low_filters: Array, low: Excerpt) -> Array:
    """Reorder the outputs of the treble's filters (N, M, tap) to match those of `low_filters`.

    Two outputs of one source are similar where the bands overlap, and are active at the same times.
    """
    below = output_magnitudes(fir.apply(low_filters, low.audio), low.rate)
    above = output_magnitudes(fir.apply(filters, treble.excerpt.audio), treble.excerpt.rate)
    bins = len(below) - 1
    shared = round((FLAT_SHARE - _FIRST_UNIT / _UNITS) * bins)

    def activity(magnitudes: Array) -> Array:
        """Return how each output's fraction of the total power varies over time.

        The rows have their mean removed, and are resampled to the speech band's STFT frames.
        """
        energies = power(magnitudes).sum(axis=0)
        totals = energies.sum(axis=0)
        shares = (energies - totals / len(energies)) / (totals + 0.1 * totals.mean() + TINY)
        frames = np.linspace(0, shares.shape[1] - 1, below.shape[2]).round().astype(int)
        return unit_rows(shares[:, frames] - shares.mean(axis=1, keepdims=True))

    scores = activity(below[bins * _FIRST_UNIT // _UNITS :][:shared]) @ activity(above[:shared]).T
    scores += activity(below[bins // 2 :]) @ activity(above).T
    return np.asarray(filters[best_permutations(scores)])


def joined(
    low: Array, treble: tuple[Array, int] | None, microphones: list[int], factor: int
) -> Array:
    """Combine the filters of the speech band and the treble into full-rate filters (N, M, tap).

    `treble` is a pair: the treble's filters, and its bandwidth in quarters of the speech band.
    Above both bands, each microphone's signal is divided equally among the sources scaled to it.
    """
    bins = -(-low.shape[2] // (2 * _UNITS))  # bins per quarter of the speech band
    demixing = np.zeros((_UNITS * factor * bins + 1, *low.shape[:2]), np.complex64)
    demixing[:, range(len(low)), microphones] = [1 / microphones.count(m) for m in microphones]

    def lay_over(filters: Array, first: int, units: int, fade: tuple[float, float]) -> None:
        own = demixing[first * bins : (first + units) * bins + 1]
        is_top = first + units == _UNITS * factor
        shares = np.interp(np.linspace(0, 1, len(own)), fade, (1, is_top)).astype(np.float32)
        own += shares[:, None, None] * (fir.response(filters, 2 * units * bins) - own)

    if treble:
        lay_over(treble[0], _FIRST_UNIT, treble[1], (0.98, 1))
    lay_over(low, 0, _UNITS, _CROSSOVER)
    return fir.impulse_responses(demixing)
