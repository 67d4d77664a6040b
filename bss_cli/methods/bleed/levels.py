"""How loud each microphone's source is in the others, and which microphones share a source."""

import numpy as np

from bss_cli.dsp import TINY, Array
from bss_cli.dsp.stft import moving_sum, power, short_framing, stft

_EDGES = np.unique(np.geomspace(3, 512, 40).astype(int))  # 47 Hz to 8 kHz
_SAME_DB = 7
"""Two microphones on one source are closer to it than to each other by less than this."""
_OWN_DB, _OWN_SHARE = 9, 0.01
"""A source of one's own stands this far above all bleed, in this share of the loud cells."""


def band_powers(audio: Array, rate: int) -> Array:
    """The powers (M, cell) of audio (sample, M), in cells of a fifth of an octave and 0.1 s."""
    rows = []
    for channel in audio.T:
        powers = power(stft(channel[:, None], short_framing(rate)))[: _EDGES[-1], 0]
        bands = np.add.reduceat(powers, _EDGES[len(powers) > _EDGES])
        rows.append(moving_sum(bands, 1, axis=1)[:, ::2].ravel())
    return np.asarray(np.array(rows) + TINY)


def bleed_levels(powers: Array) -> Array:
    """(m, n): the power at microphone m for each unit at n, where n is loud and m is not."""
    columns = []
    for own in powers:
        is_loud = own >= np.quantile(own, 0.9)
        columns.append(np.quantile(powers[:, is_loud] / own[is_loud], 0.2, axis=1))
    return np.transpose(columns)


def isolation_db(levels: Array) -> Array:
    """(M, M): how far the bleed of a pair lies below their own sources, whatever the gains."""
    return np.asarray(-5 * np.log10(levels * levels.T))


def find_groups(levels: Array, given: list[list[int]]) -> Array:
    """A label (M,) that the microphones of one source share. The `given` ones do in any case."""
    pairs = np.argwhere(isolation_db(levels) < _SAME_DB).tolist()
    labels = np.arange(len(levels))
    for members in (*given, *pairs):
        labels[np.isin(labels, labels[members])] = labels[members].min(initial=len(labels))
    return labels


def find_ambient(powers: Array, levels: Array, known: list[int]) -> list[int]:
    """The microphones that hear several sources and have none of their own, and those `known`."""
    ambient, is_near = list(known), isolation_db(levels) < _SAME_DB
    while len(others := np.delete(np.arange(len(levels)), ambient)) > 2:
        # Its one nearest neighbour may be the other half of a stereo pair, which explains it all.
        weights = levels * ~np.eye(len(levels), dtype=bool)
        twins = np.where(is_near & (weights > 0), levels * levels.T, 0)
        weights[np.arange(len(levels)), twins.argmax(axis=1)] *= twins.max(axis=1) == 0
        bleed = weights[np.ix_(others, others)] @ powers[others]
        is_loud = powers[others] >= np.quantile(powers[others], 0.9, axis=1, keepdims=True)
        is_own = powers[others] > 10 ** (_OWN_DB / 10) * bleed
        shares = np.sum(is_loud & is_own, axis=1) / is_loud.sum(axis=1)
        if shares.min() > _OWN_SHARE:
            break
        ambient.append(int(others[shares.argmin()]))
    return ambient
