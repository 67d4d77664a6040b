"""Finds loopbacks: recorded playback tracks that a microphone also picks up from a loudspeaker."""

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.correlation import over_lags, unit_phasors
from bss_cli.core.dsp.stft import moving_sum, power, stft
from bss_cli.layout.cross_spectra import Blocks
from bss_cli.mend.repair import Repair, spans_in_words
from bss_cli.methods.prediction import (
    DELAY,
    as_filters,
    by_tap,
    prediction_framing,
    shared_precisions,
    strongest_directions,
    wpe,
)

LONGEST_LATENCY_SECONDS = 2
_TWO_WAY_Z = 7
"""A microphone's own sound never reaches a playback track. So a channel is not a playback track if,
in the bins that the microphone dominates, the pair's PHAT peak reaches this z-score. Unrelated
channels give 4 to 5, and two recorders in one room give 9 or more."""
_LEAST_RANGE_DB = 18
"""Between a microphone and a playback track, the level difference varies by at least this much.
This rules out distant microphones in one room, whose PHAT peak may be hidden by reverberation, but
whose level difference stays within 10 dB."""
_AUDIBLE_SHARE = 1e-3
"""An echo with less than this fraction of the microphone's power is not worth cancelling."""
_EARLY_TAPS, _TAPS = 2, 20
_WEAKEST_TAP = 2.5
"""A tap is kept if it is this many times as strong as the last taps, which contain only noise."""


def echo_of(blocks: Blocks, delay: float) -> bool | None:
    """Test whether one of two channels picks up the other from a loudspeaker, after `delay`.

    Return None if it does not, and otherwise whether the echo is audible. `blocks` holds the two
    channels, with the delay already compensated.
    """
    first, second = (np.concatenate(blocks.spectra[:, m]) for m in (0, 1))
    microphone, track = (first, second) if delay < 0 else (second, first)
    if abs(delay) > LONGEST_LATENCY_SECONDS or not _is_one_way(microphone, track):
        return None
    echo = power((microphone * track.conj()).sum(axis=0)) / (power(track).sum(axis=0) + TINY)
    return bool(echo.sum() >= _AUDIBLE_SHARE * power(microphone).sum())


def _is_one_way(microphone: Array, track: Array) -> bool:
    """Return whether the microphone has sound of its own that never reaches the track.

    Both arguments are time-aligned spectra (frame, bin).
    """
    heard, played = (moving_sum(power(one), 16, axis=1) + TINY for one in (microphone, track))
    (own, lead_db), (_, other_db) = _own_points(heard, played), _own_points(played, heard)
    if lead_db + other_db < _LEAST_RANGE_DB:
        return False
    cross = (unit_phasors(microphone * track.conj()) * own).sum(axis=0) / own.sum(axis=0)
    heights = np.abs(over_lags(cross, 4)[1])
    return bool(heights.max() < _TWO_WAY_Z * np.sqrt(np.mean(heights**2)))


def _own_points(powers: Array, others: Array) -> tuple[Array, float]:
    """Mark the loud time-frequency bins in which `powers` exceeds `others` the most.

    Return that mask (frame, bin), and the median ratio within it in dB.
    """
    ratios = np.where(powers >= np.quantile(powers, 0.75, axis=0), powers / others, 0)
    own = ratios >= np.quantile(ratios, 0.95, axis=0)
    return own, float(10 * np.log10(np.median(ratios[own]) + TINY))


def echo_filters(microphones: Array, tracks: Array, rate: int) -> Array:
    """Fit filters that predict the echo of the playback `tracks` in the `microphones`.

    Both inputs are (sample, channel), and the result is (microphone, track, tap).
    """
    framing = prediction_framing(rate)
    # Advance the playback signal, because the WPE predictor uses only past frames.
    lead = (DELAY + _EARLY_TAPS) * framing.hop
    played = stft(np.pad(tracks[lead:], ((0, lead), (0, 0))), framing)
    basis, heard = strongest_directions(played, tracks.shape[1]), stft(microphones, framing)

    def fit(taps: int) -> Array:
        weights, _ = wpe(heard, basis @ played, taps, 4, shared_precisions)
        return by_tap(weights, taps)

    # Shorten the filter to the room's impulse response. Later taps only add estimation error.
    strengths = np.median(power(fit(_TAPS))[:, 8:256].sum(axis=(2, 3)), axis=1)
    needed = np.flatnonzero(strengths > _WEAKEST_TAP * strengths[-3:].min())
    taps = min(int(needed.max(initial=_TAPS)) + 2, _TAPS)
    return np.roll(as_filters(fit(taps) @ basis, framing), -lead, axis=2)


def describe(repair: Repair, rate: int) -> str:
    """Return the text that follows "channel N" in the warning."""
    when = f" {spans_in_words(repair, rate)}" if repair.spans else ""
    heard = f"heard {repair.amount:.3f} s later{when}"
    return f"is a loudspeaker's track, {heard}; its echo was cancelled"
