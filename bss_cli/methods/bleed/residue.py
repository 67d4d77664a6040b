"""The Wiener stage: what the filters leave of the bleed, because players move and rooms are long.

It is taken to be a share of what they removed. That share shows where a channel's own source rests.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum

_EDGES = np.r_[0, 8 * 2 ** np.arange(7)]  # octaves from 125 Hz, in bins of 64 ms frames
_RESTING_RATIO = 8
"""A source is taken to rest in frames of which the filters removed this many times what is left."""
_MARGIN = 20
"""What is left in such frames varies by up to this factor, as heads move."""
_QUANTILE = 0.1
"""The channel's own source is taken to be silent at this share of a band's points with bleed."""


@dataclass(frozen=True)
class Residue:
    """Each channel's remaining bleed, in power against what the filters removed."""

    by_bin: Array  # (bin, M)
    by_frame: Array  # (M,)

    def gains(self, kept: Array, removed: Array) -> Array:
        """Wiener gains (bin, M, frame), from the powers that the filters kept and removed."""
        near_kept, near_removed = _smoothed(kept), _smoothed(removed)
        points = 2 * self.by_bin[..., None] * near_removed / (kept + near_kept + TINY)
        frames = _MARGIN * self.by_frame[:, None] * _totals(removed) / (_totals(kept) + TINY)
        by_point, by_frame = 1 + np.minimum(points, 1e4) ** 2, 1 + np.minimum(frames, 100) ** 3
        return np.asarray(1 / (by_point * by_frame))


def measure_residue(kept: Array, removed: Array) -> tuple[Array, float]:
    """One channel's `by_bin` and `by_frame`, from powers (bin, 1, frame)."""
    ratios, weights = _smoothed(kept) / (_smoothed(removed) + TINY), np.sqrt(_smoothed(removed))
    by_bin = np.zeros(len(kept), np.float32)
    for start, stop in zip(_EDGES, [*_EDGES[1:], len(kept)], strict=True):
        if weights[start:stop].any():
            by_bin[start:stop] = _quantile(ratios[start:stop], weights[start:stop], _QUANTILE)
    left, gone = _totals(kept), _totals(removed)
    rests = gone > _RESTING_RATIO * left
    by_frame = _quantile(left[rests] / gone[rests], gone[rests], 0.5) if rests.any() else 0.0
    # Where the filters take less than they leave, there is no telling bleed from the own source.
    return by_bin * (by_bin < 1 / _RESTING_RATIO), by_frame


def _smoothed(powers: Array) -> Array:
    return np.asarray(moving_sum(moving_sum(powers, 2), 1, axis=2) / 15)


def _totals(powers: Array) -> Array:
    return moving_sum(powers.sum(axis=0), 2, axis=1)


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
