"""How loud each microphone's source is in the others, and which microphones share a source."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, stft
from bss_cli.core.grouping import connected

_EDGES = np.unique(np.geomspace(3, 512, 40).astype(int))  # 47 Hz to 8 kHz
_SAME_SOURCE_DB = 5
"""Two microphones share a source if their isolation is below this. Close microphones on different
sources have 10 dB or more."""
_OFTEN_ABOVE_BLEED_DB, _RARELY_ABOVE_BLEED_DB = 7, 14
"""A microphone has its own source if it often exceeds the predicted bleed by the first value, or
exceeds it by the second value in its loudest moments."""


def band_powers(audio: Array, rate: int) -> Array:
    """Audio (sample, M) -> powers (M, band, step), in fifths of an octave, every 64 ms."""
    rows = []
    for channel in audio.T:
        powers = power(stft(channel[:, None], short_framing(rate)))[: _EDGES[-1], 0]
        bands = np.add.reduceat(powers, _EDGES[len(powers) > _EDGES])
        rows.append(moving_sum(bands, 1, axis=1)[:, ::2])
    return np.asarray(np.array(rows) + TINY)


def bleed_levels(powers: Array) -> Array:
    """The bleed levels (M, M), as power ratios.

    Entry (m, n) is the power at microphone m divided by that at n, where n is loud and m is not.
    """
    columns = []
    for own in powers:
        is_loud = own >= np.quantile(own, 0.9)
        columns.append(np.quantile(powers[:, is_loud] / own[is_loud], 0.2, axis=1))
    return np.transpose(columns)


def isolation_db(levels: Array) -> Array:
    """Each pair's isolation (M, M): the mean attenuation of the bleed in the two directions.

    The channels' gains cancel in this mean.
    """
    return np.asarray(-5 * np.log10(levels * levels.T))


def are_near(levels: Array) -> Array:
    """Flag the pairs (M, M) whose isolation is so low that they may share a source."""
    return isolation_db(levels) < _SAME_SOURCE_DB


def measure_crosstalk(audio: Array, rate: int) -> tuple[float, float]:
    """The median isolation in dB, and the share of active time in which sources overlap."""
    powers = band_powers(audio, rate)
    levels = bleed_levels(powers)
    typical = np.median(isolation_db(levels)[np.triu_indices(len(levels), 1)])
    bleed = np.tensordot(levels * ~are_near(levels), powers, 1)
    own = np.sum(powers * (powers > 10 * bleed), axis=1)
    sounding = np.sum(own > 0.01 * np.quantile(own, 0.9, axis=1, keepdims=True), axis=0)
    return float(typical), float(np.sum(sounding > 1) / (np.sum(sounding > 0) + TINY))


def find_groups(levels: Array, given: list[list[int]], are_two: Array) -> list[list[int]]:
    """Group the microphones that share a source.

    The `given` groups are known to share one. Pairs flagged in `are_two` (M, M) are known not to.
    """
    pairs = np.argwhere(are_near(levels) & ~are_two).tolist()
    return connected([*given, *pairs, *([m] for m in range(len(levels)))])


def find_ambient(powers: Array, levels: Array, known: list[int]) -> list[int]:
    """List the ambient microphones, which have no source of their own, including those `known`."""
    ambient, isolation = list(known), isolation_db(levels)
    powers = powers.reshape(len(powers), -1)
    while len(others := np.delete(np.arange(len(levels)), ambient)) > 2:
        among = np.ix_(others, others)
        is_near = isolation[among] < _SAME_SOURCE_DB
        # A room microphone is poorly isolated from two unrelated close microphones, and would link
        # them into one group.
        bridges = [
            isolation[among][np.ix_(own, own)].max() > 1.5 * _SAME_SOURCE_DB for own in is_near
        ]
        bleed = (levels[among] * ~is_near) @ powers[others] + TINY
        margins = np.array(list(map(_own_margin_db, powers[others], bleed)))
        margins[bridges] = -np.inf
        if margins.min() > 0:
            break
        ambient.append(int(others[margins.argmin()]))
    return ambient


def _own_margin_db(powers: Array, bleed: Array) -> float:
    """A margin in dB that is positive if a microphone has its own source besides the bleed.

    `powers` and the predicted `bleed` are (cell,), with a cell for each band and time step.
    """
    excess = 10 * np.log10(powers / bleed)[np.argsort(-powers)]
    often, rarely = (excess[: len(excess) // part + 1] for part in (10, 300))
    return float(
        max(
            np.quantile(often, 0.75) - _OFTEN_ABOVE_BLEED_DB,
            np.median(rarely) - _RARELY_ABOVE_BLEED_DB,
        )
    )
