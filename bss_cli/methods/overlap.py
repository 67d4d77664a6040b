"""Measures separation blindly, by how much the outputs overlap in time and frequency.

Independent sources rarely overlap, whereas leakage always does. The measure ranks separations of
one recording well, but it also depends on the material, so it does not estimate the SIR.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.assignment import best_permutations
from bss_cli.core.dsp.matrices import unit_rows
from bss_cli.core.dsp.stft import moving_sum, short_framing, stft
from bss_cli.core.dsp.threads import map_threads


@dataclass(frozen=True)
class Overlap:
    """Each output's share of the power at each point of a 64 ms STFT, and the resulting overlap."""

    shares: Array  # (bin, N, frame), summing to one over the outputs
    per_bin: Array  # (bin,), the terms of `value`

    @property
    def value(self) -> float:
        """The fraction of power outside the strongest output, averaged over time and frequency.

        The average is weighted. The value is 0 if the outputs never overlap.
        """
        return float(self.per_bin.sum())


def point_weights(microphone: Array, rate: int) -> Array:
    """Return one microphone's STFT magnitudes (bin, frame), normalised to sum to one."""
    magnitudes = output_magnitudes(microphone[:, None], rate)[:, 0]
    return np.asarray(magnitudes / (magnitudes.sum() + TINY))


def output_magnitudes(outputs: Array, rate: int) -> Array:
    """Return the STFT magnitudes (bin, N, frame) of outputs (sample, N)."""
    return np.asarray(np.abs(stft(outputs, short_framing(rate))))


def envelope_correlation(magnitudes: Array, weights: Array) -> float:
    """Return the highest envelope correlation between two outputs, averaged over the bins."""
    envelopes = unit_rows(magnitudes - magnitudes.mean(axis=2, keepdims=True))
    correlations = np.vecdot(envelopes[:, :, None], envelopes[:, None])
    pairs = np.tensordot(weights.sum(axis=1), correlations, 1)
    return float(pairs[np.triu_indices(len(pairs), 1)].max(initial=-1 if len(pairs) > 1 else 0))


def measure_overlap(magnitudes: Array, weights: Array) -> Overlap:
    """Measure the overlap of outputs from their magnitudes (bin, N, frame)."""
    shares = magnitudes**2
    shares += TINY
    shares *= 1 / shares.sum(axis=1, keepdims=True)
    return Overlap(shares, np.vecdot(1 - shares.max(axis=1), weights))


def matches(
    model: Overlap, others: list[Overlap], weights: Array, reach: int
) -> list[tuple[Array, Array]]:
    """Match the outputs of each separation in `others` to the outputs of `model`.

    Return a pair for each separation: the best overall permutation (N,), and a mask (bin,). The
    mask is true where the same permutation is also best within ±`reach` bins.
    """
    centred = model.shares - 1 / model.shares.shape[1]
    centred *= weights[:, None]

    def match(other: Overlap) -> tuple[Array, Array]:
        scores = centred @ other.shares.swapaxes(1, 2)
        best = best_permutations(scores.sum(axis=0))
        return best, (best_permutations(moving_sum(scores, reach)) == best).all(axis=1)

    return map_threads(match, others)
