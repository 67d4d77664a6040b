"""Repairs whole frequency bands that are swapped, using each source's inter-microphone delays.

Activity cannot link two bands that hold different sounds of one source, such as a bass line and a
cymbal. The direct path can, because its phase is linear in frequency. The delays are fitted
blindly, so no array geometry is needed and spatial aliasing does no harm.
"""

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.assignment import (
    best_permutations,
    identity_permutations,
    permute,
    total_score,
)
from bss_cli.core.dsp.correlation import unit_phasors
from bss_cli.core.dsp.matrices import adjoint, unit_rows
from bss_cli.core.dsp.stft import fast_length, moving_sum
from bss_cli.core.dsp.threads import map_threads
from bss_cli.methods.permutation.activity import Activity, correlations

_LONGEST_DELAY_S = 0.01
_GROUP_HZ = 16
"""The bandwidth over which bins are pooled. Across it, the phase of the longest delay changes by
only a sixth of a cycle."""
_BANDS = 64
_ROUNDS = 4


def repair_bands(activity: Activity, mixing: Array, sequences: Array, permutations: Array) -> Array:
    """Repair swapped bands in permutations (bin, N) whose adjacent bins are already aligned.

    `mixing` is (bin, M, N), and `sequences` are (bin, N, frame).
    """
    # Adjacent bins are aligned already, so they are pooled into groups that move together.
    width = max(1, int(min(_GROUP_HZ / activity.frequencies[1], len(permutations) / _BANDS)))

    def pooled(values: Array) -> Array:
        whole = values[: len(values) // width * width]
        return np.asarray(whole.reshape(-1, width, *values.shape[1:]).mean(axis=1))

    frequencies, importance = pooled(activity.frequencies), pooled(activity.importance)
    sequences = pooled(permute(sequences, permutations))
    phasors = pooled(permute(_pair_phasors(mixing), permutations))

    def settle(weights: Array) -> tuple[float, Array]:
        regrouped = identity_permutations(*phasors.shape[:2])
        for _ in range(_ROUNDS):
            centres = unit_rows(np.tensordot(weights, permute(sequences, regrouped), 1))
            lines = _fit_lines(permute(phasors, regrouped) * weights[:, None, None], frequencies)
            scores = correlations(centres, sequences)
            scores += (lines @ adjoint(phasors)).real / phasors.shape[2]
            before = regrouped
            regrouped = best_permutations(moving_sum(scores, len(scores) // _BANDS))
            if weights is importance and np.array_equal(regrouped, before):
                break
            weights = importance
        return float(total_score(scores, regrouped) @ importance), regrouped

    # If half of the spectrum is swapped, delays fitted to all bins are meaningless. So also try
    # initial fits to only the low, the middle and the high frequencies, and keep the best result.
    parts = np.digitize(frequencies, [1000, 3000])
    starts = [importance, *((parts == part).astype(np.float32) for part in range(parts[-1] + 1))]
    _, regrouped = max(map_threads(settle, starts), key=lambda result: result[0])
    groups = np.minimum(np.arange(len(permutations)) // width, len(regrouped) - 1)
    return permute(permutations, regrouped[groups])


def _pair_phasors(mixing: Array) -> Array:
    """Each source's phase differences between microphones, as unit phasors (bin, N, pair).

    Each microphone is paired with the next three in channel order.
    """
    first, second = np.triu_indices(mixing.shape[1], 1)
    near = second - first <= 3
    products = (mixing[:, first[near]] * mixing[:, second[near]].conj()).swapaxes(1, 2)
    return unit_phasors(products).astype(np.complex64)


def _fit_lines(phasors: Array, frequencies: Array) -> Array:
    """Fit a pure delay (linear phase) to the `phasors` of each source and microphone pair.

    Return the phasors that those delays give, in the input's shape (frequency, N, pair).
    """
    size = fast_length(8 * len(phasors))
    delays = np.fft.fftfreq(size, frequencies[1] - frequencies[0])
    possible = np.flatnonzero(np.abs(delays) <= _LONGEST_DELAY_S)
    padded = np.zeros((*phasors.shape[1:], size), np.complex64)  # NumPy's own padding is slow
    padded[..., : len(phasors)] = phasors.transpose(1, 2, 0)
    fits = np.fft.ifft(padded)[..., possible]
    # The inverse FFT assumes that the frequencies start at 0 Hz, so correct for the offset.
    fits *= np.exp(2j * np.pi * frequencies[0] * delays[possible])
    best = delays[possible][fits.real.argmax(axis=2)]
    phases = (-2 * np.pi * frequencies[:, None, None] * best).astype(np.float32)
    return np.asarray(np.cos(phases) + 1j * np.sin(phases))
