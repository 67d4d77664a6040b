"""A Wiener post-filter for the residual bleed, due to moving players and long reverberation.

The residual is modelled as a fixed share of the power that the cancelling filters removed. The
share is measured where a channel's own source is silent.
"""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum

_EDGES = np.r_[0, 8 * 2 ** np.arange(7)]  # octaves from 125 Hz, in bins of 64 ms frames
_RESTING_RATIO = 8
"""A channel's own source counts as silent in frames where the filters removed this many times the
power that they left."""
_MARGIN = 20
"""The residual bleed estimated for a frame is multiplied by this safety factor, because head
movements can raise it by that much."""
_QUANTILE = 0.1
"""A band's residual bleed is estimated as this quantile of the ratio (power left) / (power
removed). This assumes that the wanted source is silent in at least this fraction of the band's
time-frequency points."""


@dataclass(frozen=True)
class Residue:
    """Each channel's residual bleed power, as a share of the power that the filters removed."""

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
    """Estimate one channel's residual bleed, as a fraction of the power that cancellation removed.

    `kept` and `removed` are powers (bin, 1, frame). Return the fraction for each bin (bin,), and a
    single broadband fraction.
    """
    ratios, weights = _smoothed(kept) / (_smoothed(removed) + TINY), np.sqrt(_smoothed(removed))
    by_bin = np.zeros(len(kept), np.float32)
    for start, stop in zip(_EDGES, [*_EDGES[1:], len(kept)], strict=True):
        if weights[start:stop].any():
            by_bin[start:stop] = _quantile(ratios[start:stop], weights[start:stop], _QUANTILE)
    left, gone = _totals(kept), _totals(removed)
    rests = gone > _RESTING_RATIO * left
    by_frame = _quantile(left[rests] / gone[rests], gone[rests], 0.5) if rests.any() else 0.0
    # Set high `by_bin` ratios to zero, which disables the suppression per bin in those bands.
    # There, residual bleed cannot be told from the wanted source.
    return by_bin * (by_bin < 1 / _RESTING_RATIO), by_frame


def _smoothed(powers: Array) -> Array:
    return np.asarray(moving_sum(moving_sum(powers, 2), 1, axis=2) / 15)


def _totals(powers: Array) -> Array:
    return moving_sum(powers.sum(axis=0), 2, axis=1)


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
