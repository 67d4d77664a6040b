"""Repair of whole swapped bands, by each source's delays between the microphones.

Activity cannot link two bands that hold different sounds of one source, a bass line and a cymbal
say. The direct path can: its phase is one straight line over all frequencies. The lines are fitted
blind, so no array geometry is needed and spatial aliasing does no harm.
"""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.assignment import best_orders, reorder, total_score, unchanged_orders
from bss_cli.dsp.matrices import adjoint
from bss_cli.dsp.stft import fast_length, moving_sum
from bss_cli.permutation.bins import SeparatedBins, correlations, unit_length

_LONGEST_DELAY_S = 0.01
_BANDS = 64
_ROUNDS = 4


def repair_bands(bins: SeparatedBins, sequences: Array, orders: Array) -> Array:
    """Improve orders (bin, N) that are consistent locally; sequences are (bin, N, frame)."""
    frequencies = bins.mixture.frequencies
    sequences = reorder(sequences, orders)
    phasors = reorder(_pair_phasors(bins.mixing), orders)
    importance = bins.importance

    def settle(weights: Array) -> tuple[float, Array]:
        turns = unchanged_orders(*orders.shape)
        for _ in range(_ROUNDS):
            centres = unit_length(np.tensordot(weights, reorder(sequences, turns), 1))
            lines = _fit_lines(reorder(phasors, turns) * weights[:, None, None], frequencies)
            scores = correlations(centres, sequences)
            scores += (lines @ adjoint(phasors)).real / phasors.shape[2]
            before, turns = turns, best_orders(moving_sum(scores, len(scores) // _BANDS))
            if weights is importance and np.array_equal(turns, before):
                break
            weights = importance
        return float(total_score(scores, turns) @ importance), turns

    # With half of the spectrum swapped the overall fit is useless, so also start from each part.
    parts = np.digitize(frequencies, [1000, 3000])
    starts = [importance, *((parts == part).astype(np.float32) for part in np.unique(parts))]
    _, turns = max(map(settle, starts), key=lambda result: result[0])
    return reorder(orders, turns)


def _pair_phasors(mixing: Array) -> Array:
    """Unit phasors (bin, N, pair) between each microphone and the next three."""
    first, second = np.triu_indices(mixing.shape[1], 1)
    near = second - first <= 3
    products = (mixing[:, first[near]] * mixing[:, second[near]].conj()).swapaxes(1, 2)
    return np.asarray(products / (np.abs(products) + TINY), np.complex64)


def _fit_lines(phasors: Array, frequencies: Array) -> Array:
    """The pure delay that best fits each source and pair, as phasors of the same shape."""
    size = fast_length(8 * len(phasors))
    delays = np.fft.fftfreq(size, frequencies[1])
    possible = np.flatnonzero(np.abs(delays) <= _LONGEST_DELAY_S)
    fits = (np.fft.ifft(source.T, size)[:, possible].real for source in phasors.swapaxes(0, 1))
    best = delays[possible][np.stack([fit.argmax(axis=1) for fit in fits])]
    phases = (-2 * np.pi * frequencies[:, None, None] * best).astype(np.float32)
    return np.asarray(np.cos(phases) + 1j * np.sin(phases))
