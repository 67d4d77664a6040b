"""Estimates the drift between two clocks from the phase of their cross-spectrum over time."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.layout.cross_spectra import MOST_DRIFT, SAME_SOURCE_COSINE, Phat

_MOST_SLIP_SECONDS = 0.06
"""The largest lag that a drift may accumulate over the recording. A larger lag does not fit in an
analysis frame."""
_LEAST_SLIP_SECONDS, _CHANCE_SLIP_SECONDS = 12e-6, 700e-6
"""A drift is ignored if the lag that it accumulates is below `_LEAST_SLIP_SECONDS`, which is
harmless. It is also ignored, as chance, if that lag is below `_CHANCE_SLIP_SECONDS` divided by the
drift's z-score."""
_TALKERS_SLIP_SECONDS = 80e-6
"""A change of talker can shift the delay of the direct sound by up to this much."""
_LEAST_SIGNIFICANCE = 6
_FACTORS = (1, 0, 0.5, 1.5, 2)
_LEAST_AGREEING_SHARE = 0.75
"""A drift estimate is compared with its multiples by `_FACTORS`. It is accepted only if the
estimate itself aligns at least this fraction of the block pairs best."""


def measure_drift(phat: Phat) -> float:
    """Return the drift that best aligns the room reflections (`Phat.fine`) of all blocks."""
    return _best_drift(phat, phat.fine)[0]


def has_drift(phat: Phat, is_likely: bool = False) -> bool:
    """Detect clock drift, which shifts both the direct sound and the reflections steadily.

    In contrast, a walking talker shifts only the direct sound, and dropped samples cause a sudden
    jump. Set `is_likely` if the channels come from separate recorders. Any shift that is too large
    for a change of talker then counts as drift.
    """
    seconds = np.ptp(phat.times)
    drift, significance = _best_drift(phat, phat.fine)
    slip = abs(drift) * seconds
    if significance < _LEAST_SIGNIFICANCE:
        return False
    if slip < max(_LEAST_SLIP_SECONDS, _CHANCE_SLIP_SECONDS / significance):
        return False
    if is_likely and slip > 2 * _TALKERS_SLIP_SECONDS:
        return True
    if abs(_best_drift(phat, phat.cross)[0] - drift) * seconds > max(
        slip / 4, _TALKERS_SLIP_SECONDS
    ):
        return False
    if _supporting_fraction(phat, drift) < _LEAST_AGREEING_SHARE:
        return False
    halves = [phat.only(part) for part in np.array_split(np.arange(len(phat.times)), 2)]
    return len(phat.times) < 6 or all(0.5 < measure_drift(half) / drift < 2 for half in halves)


def _supporting_fraction(phat: Phat, drift: float) -> float:
    """Return the fraction of distant block pairs from one source that support this drift.

    A clock shifts all sources equally and steadily, whereas a head moves one source back and forth.
    """
    turns = 2j * np.pi * phat.bin_hz * drift * np.outer(phat.times, range(phat.room.shape[1]))
    turned = (phat.room * np.exp(factor * turns).astype(np.complex64) for factor in _FACTORS)
    cosines = np.array([(one @ one.conj().T).real for one in turned])
    is_far = phat.times - phat.times[:, None] >= np.ptp(phat.times) / 4
    best = cosines.max(axis=0)
    weights = is_far * (best > min(SAME_SOURCE_COSINE, 0.8 * best[is_far].max()))
    return float(np.sum(weights * (cosines.argmax(axis=0) == 0)) / max(weights.sum(), 1))


def _best_drift(phat: Phat, spectra: Array) -> tuple[float, float]:
    """Return the drift that best aligns `spectra` (block, bin), and its z-score."""
    count, seconds = len(spectra), np.ptp(phat.times)
    if count < 2:
        return 0.0, 0.0
    # Row d sums the conjugate products of all pairs of spectra that are d + 1 blocks apart.
    products = np.array([np.vecdot(spectra[:-d].T, spectra[d:].T) for d in range(1, count)])
    lags, correlations = phat.over_lags(products)
    gaps = phat.times[1:] - phat.times[0]
    most = min(MOST_DRIFT, _MOST_SLIP_SECONDS / seconds)
    drifts = np.arange(-most, most, 20e-6 / seconds)
    rows = zip(gaps, correlations, strict=True)
    agreement = np.sum([np.interp(drifts * gap, lags, row) for gap, row in rows], axis=0)
    drift = float(drifts[agreement.argmax()])

    # The grid search used linearly interpolated correlations, which peak only at sampled lags.
    # Refine the drift by Newton's method on the exact correlations.
    angles = 2 * np.pi * phat.bin_hz * np.outer(gaps, np.arange(products.shape[1]))
    for _ in range(2):
        turned = products * np.exp(1j * (angles * drift).astype(np.float32))
        step = -(turned.imag * angles).sum() / ((turned.real * angles**2).sum() + TINY)
        drift += float(np.clip(step, -20e-6 / seconds, 20e-6 / seconds))
    chance = np.sqrt((correlations**2).mean(axis=1).sum())
    return drift, float(agreement.max() / (chance + TINY))
