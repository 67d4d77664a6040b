"""How long each microphone's source takes to reach the others, and which channels are late.

Between two close microphones, the acoustic delay is positive in both directions. A wireless
channel's latency adds to the delay in one direction and subtracts from the other, so the sum of the
two (the round trip) is purely acoustic.
"""

from itertools import permutations

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.correlation import over_lags, unit_phasors
from bss_cli.core.dsp.stft import Framing, fast_length, frame_quantiles, moving_sum, power, stft

_FRAME_SECONDS, _BINS = 0.256, slice(25, 1025)  # 100 Hz to 4 kHz
_MOST_SECONDS, _MOST_LAG_SECONDS = 30, 0.06
_OWN_SHARE = 0.15
"""To measure a source's delay between two microphones, only this fraction of the time-frequency
points is used: those where the source's microphone is loudest relative to the other."""
_LEAST_Z = 8
_LEAST_TRIP_SECONDS = 0.0005
"""Two microphones have different sources if the delays between them, summed over both directions,
exceed this. One talker's head movements give a smaller sum."""


def travel_times(audio: Array, rate: int) -> Array:
    """The delays (M, M) in seconds, or NaN where unclear.

    Entry (m, n) is the delay of microphone n's own source at microphone m, relative to n.
    """
    frame = fast_length(_FRAME_SECONDS * rate)
    spectra = stft(audio[: _MOST_SECONDS * rate], Framing(frame, frame))[: _BINS.stop]
    spectra[: _BINS.start] = 0
    phasors, powers = unit_phasors(spectra), moving_sum(power(spectra), 16) + TINY
    times, lag_rate = np.zeros((audio.shape[1],) * 2), 2 * (len(spectra) - 1) * rate / frame
    for n, m in permutations(range(len(times)), 2):
        leads = powers[:, n] / (powers[:, m] + 0.03 * powers[:, m].mean(axis=1, keepdims=True))
        is_own = leads >= frame_quantiles(leads, 1 - _OWN_SHARE)[:, None]
        cross = np.vecdot(phasors[:, n] * is_own, phasors[:, m])
        lags, matches = over_lags(cross, 2, _MOST_LAG_SECONDS * lag_rate)
        is_clear = np.abs(matches).max() > _LEAST_Z * matches.std()
        times[m, n] = lags[np.abs(matches).argmax()] / lag_rate if is_clear else np.nan
    return times


def are_apart(times: Array) -> Array:
    """Flag the microphone pairs that have different sources, as (M, M).

    If two microphones share a source, the delays in the two directions sum to zero.
    """
    return np.asarray(times + times.T > _LEAST_TRIP_SECONDS)


def latencies(times: Array) -> Array:
    """Estimate each channel's latency in seconds (M,) from the delays between the microphones.

    A latency shows as a negative delay. If no delay is negative, all latencies are zero.
    """
    late = np.zeros(len(times))
    pairs = np.argwhere(are_apart(times))
    if (times[*pairs.T] < 0).any():
        unit = np.eye(len(times))
        excess = (times - times.T)[*pairs.T] / 2
        late = np.linalg.lstsq(unit[pairs[:, 0]] - unit[pairs[:, 1]], excess)[0]
    return np.asarray(late - late.min())
