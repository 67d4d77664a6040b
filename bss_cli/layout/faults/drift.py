"""The drift between two clocks, from how a pair's cross-spectrum turns with time."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.layout.faults.cross_spectra import SAME_SOURCE_COSINE, Phat

MOST_DRIFT = 300e-6
_MOST_SLIP_SECONDS = 0.06
"""The most that a drift may add up to over the recording; more does not fit into a frame."""
_LEAST_SLIP_SECONDS, _CHANCE_SLIP_SECONDS = 12e-6, 700e-6
"""A drift that adds up to less than the first is harmless. One that adds up to less than the
second, divided by its z-score, may be chance."""
_TALKERS_SLIP_SECONDS = 80e-6
"""Talkers who change over time make the direct sound seem to slip by up to this."""
_LEAST_SIGNIFICANCE = 6
_FACTORS = (1, 0, 0.5, 1.5, 2)
_LEAST_AGREEING_SHARE = 0.75
"""The least share of the pairs of blocks that the drift fits better than its other multiples."""


def measure_drift(phat: Phat) -> float:
    """The drift under which the blocks' fine structures agree best."""
    return _best(phat, phat.fine)[0]


def has_drift(phat: Phat) -> bool:
    """Whether the direct sound and the room's fine structure both slip, and steadily.

    A walker moves the direct sound alone, and dropped samples move everything at one moment.
    """
    seconds = np.ptp(phat.times)
    drift, significance = _best(phat, phat.fine)
    slip = abs(drift) * seconds
    if significance < _LEAST_SIGNIFICANCE:
        return False
    if slip < max(_LEAST_SLIP_SECONDS, _CHANCE_SLIP_SECONDS / significance):
        return False
    if abs(_best(phat, phat.cross)[0] - drift) * seconds > max(slip / 4, _TALKERS_SLIP_SECONDS):
        return False
    if _agreeing(phat, drift) < _LEAST_AGREEING_SHARE:
        return False
    halves = [phat.only(part) for part in np.array_split(np.arange(len(phat.times)), 2)]
    return len(phat.times) < 6 or all(0.5 < measure_drift(half) / drift < 2 for half in halves)


def _agreeing(phat: Phat, drift: float) -> float:
    """The share of the pairs of blocks, far apart and from one source, that show this drift.

    A clock moves all sources alike and steadily, and a head moves one source to and fro.
    """
    turns = 2j * np.pi * phat.bin_hz * drift * np.outer(phat.times, range(phat.room.shape[1]))
    turned = (phat.room * np.exp(factor * turns).astype(np.complex64) for factor in _FACTORS)
    cosines = np.array([(one @ one.conj().T).real for one in turned])
    is_far = phat.times - phat.times[:, None] >= np.ptp(phat.times) / 4
    best = cosines.max(axis=0)
    weights = is_far * (best > min(SAME_SOURCE_COSINE, 0.8 * best[is_far].max()))
    return float(np.sum(weights * (cosines.argmax(axis=0) == 0)) / max(weights.sum(), 1))


def _best(phat: Phat, spectra: Array) -> tuple[float, float]:
    """The best drift for spectra (block, bin), and the z-score of its agreement."""
    count, seconds = len(spectra), np.ptp(phat.times)
    if count < 2:
        return 0.0, 0.0
    # Row d holds the products of all blocks that are d + 1 apart.
    products = np.array([np.vecdot(spectra[:-d].T, spectra[d:].T) for d in range(1, count)])
    lags, correlations = phat.over_lags(products)
    gaps = phat.times[1:] - phat.times[0]
    most = min(MOST_DRIFT, _MOST_SLIP_SECONDS / seconds)
    drifts = np.arange(-most, most, 20e-6 / seconds)
    rows = zip(gaps, correlations, strict=True)
    agreement = np.sum([np.interp(drifts * gap, lags, row) for gap, row in rows], axis=0)
    drift = float(drifts[agreement.argmax()])

    # Newton's method on the exact sum; the interpolated one has its corners at whole lags.
    angles = 2 * np.pi * phat.bin_hz * np.outer(gaps, np.arange(products.shape[1]))
    for _ in range(2):
        turned = products * np.exp(1j * (angles * drift).astype(np.float32))
        step = -(turned.imag * angles).sum() / ((turned.real * angles**2).sum() + TINY)
        drift += float(np.clip(step, -20e-6 / seconds, 20e-6 / seconds))
    chance = np.sqrt((correlations**2).mean(axis=1).sum())
    return drift, float(agreement.max() / (chance + TINY))
