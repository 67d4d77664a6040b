"""Reduces the hiss of a track that has much more of it than the other tracks.

The mix mutes a track while its person is silent, so the hiss would otherwise be heard switching on
and off with their speech.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d
from scipy.signal import sosfreqz

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import BLOCK, Recording, read_pieces, runs, with_margins
from bss_cli.core.dsp.stft import Framing, fast_length, power, stft
from bss_cli.core.dsp.streaming_stft import stream_istft
from bss_cli.layout.excerpt import read_spans
from bss_cli.methods.speech import is_mostly_speech
from bss_cli.mixdowns.loudness import k_weighting
from bss_cli.mixdowns.mastering import step_size
from bss_cli.mixdowns.room_tone import noise_density

_FRAME_SECONDS, _SMOOTHING_HZ = 0.032, 300
_PAUSE_SHARE, _MOST_STEPS = 0.2, 200
"""Noise is measured in the pauses between words, taken to be the quietest `_PAUSE_SHARE` of a
person's speaking time. At most `_MOST_STEPS` intervals of 0.1 s are used."""
_BAND_HZ = (700, 1400)
"""The noise reduction fades in between these frequencies. Below them, the reverberation of the
voice fills the pauses and would be mistaken for noise."""
_ALLOWED_DB = 5
"""A track's noise may exceed the quietest track's by this much. The measurement includes
reverberation, so it varies this much even between identical microphones."""
_INAUDIBLE_DB = -45
"""White noise at this loudness relative to the speech is inaudible, so hiss is never reduced below
this level."""
_LEAST_DB, _MOST_DB = 4, 15
"""A track is left unchanged if its noise would be reduced by less than `_LEAST_DB`. No frequency is
reduced by more than `_MOST_DB`, since more would make the voice sound processed."""
_NEIGHBOURHOOD, _OVERSUBTRACTION = (5, 7), 2
"""Power is averaged over 5 bins and 7 frames. Averaged noise seldom reaches twice its expected
power, so subtracting twice that power leaves no musical noise."""


@dataclass(frozen=True)
class Hiss:
    """The steady noise of one track, and how far to lower it."""

    density: Array  # (bin,), the noise's power in each bin of `noise_density`
    floors: Array  # (bin,), the power gain where there is only noise
    lowered_db: float  # the reduction in the noise's loudness


def find_hiss(
    tracks: Recording, powers: Array, in_turn: Array, gains_db: Array, target: float
) -> list[Hiss | None]:
    """Find the tracks that are noisier than the others during speech. The others get None.

    `powers` and `in_turn` are (step, track). The `gains_db` (track,) bring the speech to the
    loudness `target`.
    """
    rate, densities = tracks.rate, _noise_in_turns(tracks, powers, in_turn)
    hz = np.fft.rfftfreq(_framing(rate).frame, 1 / rate)
    in_mix = {k: own * 10 ** (gains_db[k] / 10) + TINY for k, own in densities.items()}
    weights = np.abs(sosfreqz(k_weighting(rate), hz, fs=rate)[1]) ** 2
    inaudible = 10 ** ((target + _INAUDIBLE_DB) / 10) / weights.mean()
    quietest = np.min(list(in_mix.values()), axis=0, initial=np.inf)
    allowed = np.maximum(quietest * 10 ** (_ALLOWED_DB / 10), inaudible)
    band = np.interp(hz, _BAND_HZ, (0, 1))
    weights *= band
    found: list[Hiss | None] = [None] * tracks.channels
    for k, noise in in_mix.items():
        floors = np.clip(allowed / noise, 10 ** (-_MOST_DB / 10), 1) ** band
        before, after = weights @ noise + TINY, weights @ (floors * noise) + TINY
        lowered_db = float(10 * np.log10(before / after))
        if lowered_db >= _LEAST_DB and _holds_speech(tracks, k, in_turn[:, k]):
            found[k] = Hiss(densities[k], floors, lowered_db)
    return found


def without_hiss(track: Recording, hiss: Hiss | None) -> Recording:
    """Apply spectral subtraction to a mono track."""
    if hiss is None:
        return track
    framing = _framing(track.rate)
    margin = (_NEIGHBOURHOOD[1] + 2) * framing.hop
    # The mean square of a Hann window is 3/8.
    noise = np.float32(_OVERSUBTRACTION * 0.375 * framing.frame) * hiss.density[:, None]

    def blocks() -> Iterator[Array]:
        for _, audio in with_margins(track, margin, BLOCK // framing.hop * framing.hop):
            spectra = stft(audio, framing)
            nearby = uniform_filter(power(spectra[:, 0]), _NEIGHBOURHOOD).clip(TINY)
            gains = np.maximum(1 - noise / nearby, np.sqrt(hiss.floors)[:, None])
            spectra *= gains[:, None]
            yield np.concatenate(list(stream_istft([spectra], framing, len(audio))))[margin:-margin]

    return replace(track, blocks=blocks)


def _noise_in_turns(tracks: Recording, powers: Array, in_turn: Array) -> dict[int, Array]:
    """Estimate each track's noise spectrum (bin,) from the pauses between its speaker's words.

    The result is keyed by track index, and omits tracks in which nobody speaks.
    """
    step, frame, pauses = step_size(tracks.rate), _framing(tracks.rate).frame, []
    for own, speaks in zip(powers.T, in_turn.T, strict=True):
        steps = np.flatnonzero(speaks & (own > 0))
        quiet = steps[np.argsort(own[steps])][: round(_PAUSE_SHARE * len(steps))]
        pauses.append(quiet[:: len(quiet) // _MOST_STEPS + 1])
    starts = np.transpose([np.resize(own * step, _MOST_STEPS) for own in pauses])
    pieces = read_pieces(tracks, range(tracks.channels), starts, step)
    bins = round(_SMOOTHING_HZ * frame / tracks.rate)
    return {
        k: uniform_filter1d(noise_density(pieces[: len(own), k], frame), bins)
        for k, own in enumerate(pauses)
        if len(own)
    }


def _holds_speech(tracks: Recording, track: int, in_turn: Array) -> bool:
    """Whether a track's turns are speech. Sustained musical notes would be mistaken for noise."""
    first = in_turn & (np.cumsum(in_turn) <= _MOST_STEPS)
    audio = read_spans(tracks, runs(first) * step_size(tracks.rate), [track])
    return is_mostly_speech(audio[:, 0], tracks.rate)


def _framing(rate: int) -> Framing:
    frame = fast_length(_FRAME_SECONDS * rate)
    return Framing(frame, frame // 2)
