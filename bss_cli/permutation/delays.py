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
_GROUP_HZ = 16
"""The phase of the longest delay turns by a sixth of a cycle over this."""
_BANDS = 64
_ROUNDS = 4


def repair_bands(bins: SeparatedBins, sequences: Array, orders: Array) -> Array:
    """Improve orders (bin, N) that are consistent locally; sequences are (bin, N, frame)."""
    # Adjacent bins are aligned already, so they are pooled into groups that move together.
    width = max(1, int(min(_GROUP_HZ / bins.mixture.frequencies[1], len(orders) / _BANDS)))

    def pooled(values: Array) -> Array:
        whole = values[: len(values) // width * width]
        return np.asarray(whole.reshape(-1, width, *values.shape[1:]).mean(axis=1))

    frequencies, importance = pooled(bins.mixture.frequencies), pooled(bins.importance)
    sequences = pooled(reorder(sequences, orders))
    phasors = pooled(reorder(_pair_phasors(bins.mixing), orders))

    def settle(weights: Array) -> tuple[float, Array]:
        turns = unchanged_orders(*phasors.shape[:2])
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
    starts = [importance, *((parts == part).astype(np.float32) for part in range(parts[-1] + 1))]
    _, turns = max(map(settle, starts), key=lambda result: result[0])
    return reorder(orders, turns[np.minimum(np.arange(len(orders)) // width, len(turns) - 1)])


def _pair_phasors(mixing: Array) -> Array:
    """Unit phasors (bin, N, pair) between each microphone and the next three."""
    first, second = np.triu_indices(mixing.shape[1], 1)
    near = second - first <= 3
    products = (mixing[:, first[near]] * mixing[:, second[near]].conj()).swapaxes(1, 2)
    return np.asarray(products / (np.abs(products) + TINY), np.complex64)


def _fit_lines(phasors: Array, frequencies: Array) -> Array:
    """The pure delay that best fits each source and pair, as phasors of the same shape."""
    size = fast_length(8 * len(phasors))
    delays = np.fft.fftfreq(size, frequencies[1] - frequencies[0])
    possible = np.flatnonzero(np.abs(delays) <= _LONGEST_DELAY_S)
    fits = np.fft.ifft(phasors.transpose(1, 2, 0), size)[..., possible]
    fits *= np.exp(2j * np.pi * frequencies[0] * delays[possible])  # the first group is not at 0 Hz
    best = delays[possible][fits.real.argmax(axis=2)]
    phases = (-2 * np.pi * frequencies[:, None, None] * best).astype(np.float32)
    return np.asarray(np.cos(phases) + 1j * np.sin(phases))
