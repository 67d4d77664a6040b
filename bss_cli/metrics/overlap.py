"""The blind measure: how much the outputs sound at the same time and frequency.

Independent sources seldom do, and leakage always does. It ranks separations of one recording well.
It also depends on the material, so it is no estimate of the SIR.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.assignment import best_orders
from bss_cli.dsp.stft import moving_sum, power, short_framing, stft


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
    magnitudes = np.abs(stft(microphone[:, None], short_framing(rate))[:, 0])
    return np.asarray(magnitudes / (magnitudes.sum() + TINY))


def measure_overlap(outputs: Array, rate: int, weights: Array) -> Overlap:
    """The overlap of outputs (sample, N)."""
    shares = power(stft(outputs, short_framing(rate)))
    shares += TINY
    shares *= 1 / shares.sum(axis=1, keepdims=True)
    return Overlap(shares, np.vecdot(1 - shares.max(axis=1), weights))


def match(model: Overlap, other: Overlap, weights: Array, reach: int = 4) -> tuple[Array, Array]:
    """The order (N,) that puts `other`'s outputs in `model`'s, and the bins (bin,) that agree."""
    centred = model.shares - model.shares.mean(axis=1, keepdims=True)
    scores = (centred * weights[:, None]) @ other.shares.swapaxes(1, 2)
    order = best_orders(scores.sum(axis=0))
    return order, (best_orders(moving_sum(scores, reach)) == order).all(axis=1)
