"""Keeps a live output from becoming much louder than its input, since people wear headphones.

Demixing filters amplify the difference between the channels. When one channel's level jumps, the
sound no longer cancels, and would be very loud until new filters are learned.
"""

import numpy as np

from bss_cli.core.dsp import TINY, Array

_HEADROOM = 1.4
"""The factor by which an output's peak may exceed the input's. A source can be louder than the
mixture, because sources partly cancel when they are mixed."""
_INAUDIBLE = 1e-4
"""Rounding errors during digital silence must not set off the limiter."""
_HOLD_SECONDS, _RELEASE_SECONDS = 2.0, 0.1


class Limiter:
    """A peak limiter whose ceiling follows the input. Block sizes do not affect its result."""

    def __init__(self, rate: int, sources: int, delay: int, allowed: float) -> None:
        """The outputs lag by `delay` samples. Peaks up to `allowed` are never limited."""
        self._lowest = np.log(max(allowed, _INAUDIBLE))
        self._hold = 1 / (_HOLD_SECONDS * rate + 4 * delay)
        self._release = 1 / (_RELEASE_SECONDS * rate)
        self._peak, self._cut = np.full(1, np.log(TINY)), np.zeros(sources)  # in nepers

    def limited(self, outputs: Array, inputs: Array) -> Array:
        """Limit a block of outputs (sample, N), given the block of inputs (sample, M) just read."""
        peaks = _envelope(_level(np.abs(inputs).max(axis=1, keepdims=True)), self._peak, self._hold)
        ceiling = np.maximum(peaks + np.log(_HEADROOM), self._lowest)
        excess = np.maximum(_level(outputs) - ceiling, 0)
        cuts = _envelope(excess, self._cut, self._release)
        self._peak, self._cut = peaks[-1], cuts[-1]
        return np.asarray(outputs * np.exp(-cuts), np.float32)


def _level(samples: Array) -> Array:
    return np.asarray(np.log(np.abs(samples, dtype=float) + TINY))


def _envelope(levels: Array, last: Array, slope: float) -> Array:
    """Return the peak envelope of levels (sample, K), continuing from the value `last`.

    The envelope rises instantly, and decays by `slope` per sample.
    """
    ramp = slope * np.arange(1, len(levels) + 1)[:, None]
    return np.asarray(np.maximum(np.maximum.accumulate(levels + ramp), last) - ramp)
