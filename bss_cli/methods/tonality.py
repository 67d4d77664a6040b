"""Detects music by spectral lines that come and go, unlike a machine's constant lines."""

from scipy.ndimage import median_filter

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import Framing, frame_quantiles, power, stft

_FRAME_SECONDS, _NEIGHBOURS = 0.256, 25
_LINE = 10
"""A bin is a spectral line if it has this many times the median power of the 100 Hz around it."""


def musical_share(signal: Array, rate: int) -> float:
    """The fraction of the power of `signal` (sample,) in narrow spectral peaks that come and go."""
    frame = round(_FRAME_SECONDS * rate)
    powers = power(stft(signal[:, None], Framing(frame, frame // 2)))[:, 0]
    is_line = powers > _LINE * median_filter(powers, (_NEIGHBOURS, 1))
    is_passing = powers > _LINE * frame_quantiles(powers, 0.2)[:, None]
    return float(powers[is_line & is_passing].sum() / (powers.sum() + TINY))
