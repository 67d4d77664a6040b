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
"""A microphone has a source of its own if its level exceeds the predicted bleed often by
`_OFTEN_ABOVE_BLEED_DB`, or in its loudest moments by `_RARELY_ABOVE_BLEED_DB`."""


def band_powers(audio: Array, rate: int) -> Array:
    """Audio (sample, M) -> powers (M, band, step), in fifths of an octave, every 64 ms."""
    rows = []
    for channel in audio.T:
        powers = power(stft(channel[:, None], short_framing(rate)))[: _EDGES[-1], 0]
        bands = np.add.reduceat(powers, _EDGES[len(powers) > _EDGES])
        rows.append(moving_sum(bands, 1, axis=1)[:, ::2])
    return np.asarray(np.array(rows) + TINY)


def bleed_levels(powers: Array) -> Array:
    """Estimate how strongly each source bleeds into each microphone, as power ratios (M, M).

    Entry (m, n) is the power at microphone m divided by the power at microphone n. It is measured
    at moments when n's source is loud and m's source is quiet.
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
    """Flag the microphone pairs with so much mutual bleed that they may share a source, (M, M)."""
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
        # Find microphones that seem to share a source with two others that are well isolated from
        # each other. These are room microphones, which would merge two sources into one group.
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
    """Return a margin in dB that is positive if a microphone picks up more than just bleed.

    `powers` and the predicted `bleed` are flat arrays with one entry per band and time step.
    """
    excess = 10 * np.log10(powers / bleed)[np.argsort(-powers)]
    often, rarely = (excess[: len(excess) // part + 1] for part in (10, 300))
    return float(
        max(
            np.quantile(often, 0.75) - _OFTEN_ABOVE_BLEED_DB,
            np.median(rarely) - _RARELY_ABOVE_BLEED_DB,
        )
    )
