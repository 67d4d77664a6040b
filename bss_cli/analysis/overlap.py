"""The blind measure: how much the outputs sound at the same time and frequency.

Independent sources seldom do, and leakage always does. It ranks separations of one recording well.
It also depends on the material, so it is no estimate of the SIR.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.assignment import best_permutations
from bss_cli.dsp.matrices import unit_rows
from bss_cli.dsp.stft import moving_sum, short_framing, stft


@dataclass(frozen=True)
class Overlap:
    """The outputs' shares of each point of a 64 ms STFT, and what follows from them."""

    shares: Array  # (bin, N, frame), summing to one over the outputs
    per_bin: Array  # (bin,), the terms of `value`

    @property
    def value(self) -> float:
        """The weighted mean share of all but the strongest output: 0 for disjoint outputs."""
        return float(self.per_bin.sum())


def point_weights(microphone: Array, rate: int) -> Array:
    """Weights (bin, frame) that sum to one: the magnitudes of one microphone's signal."""
    magnitudes = output_magnitudes(microphone[:, None], rate)[:, 0]
    return np.asarray(magnitudes / (magnitudes.sum() + TINY))


def output_magnitudes(outputs: Array, rate: int) -> Array:
    """Outputs (sample, N) -> magnitudes (bin, N, frame)."""
    return np.asarray(np.abs(stft(outputs, short_framing(rate))))


def likeness(magnitudes: Array, weights: Array) -> float:
    """The highest correlation between two outputs' envelopes, averaged over the bins."""
    envelopes = unit_rows(magnitudes - magnitudes.mean(axis=2, keepdims=True))
    correlations = np.vecdot(envelopes[:, :, None], envelopes[:, None])
    pairs = np.tensordot(weights.sum(axis=1), correlations, 1)
    return float(pairs[np.triu_indices(len(pairs), 1)].max(initial=-1 if len(pairs) > 1 else 0))


def measure_overlap(magnitudes: Array, weights: Array) -> Overlap:
    """The overlap of outputs with these magnitudes (bin, N, frame)."""
    shares = magnitudes**2
    shares += TINY
    shares *= 1 / shares.sum(axis=1, keepdims=True)
    return Overlap(shares, np.vecdot(1 - shares.max(axis=1), weights))


def match(model: Overlap, other: Overlap, weights: Array, reach: int = 4) -> tuple[Array, Array]:
    """The permutation (N,) of `other`'s outputs that fits `model`'s, and the bins that agree."""
    centred = model.shares - model.shares.mean(axis=1, keepdims=True)
    scores = (centred * weights[:, None]) @ other.shares.swapaxes(1, 2)
    permutation = best_permutations(scores.sum(axis=0))
    return permutation, (best_permutations(moving_sum(scores, reach)) == permutation).all(axis=1)
