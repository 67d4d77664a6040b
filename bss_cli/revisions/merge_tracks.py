"""The room tone of close-microphone tracks that are merged, or that lose a turn.

Each track has room tone throughout. A plain sum would double it, so one track is kept whole, and
the other passes through a spectral gate that removes its room tone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bss_cli.core.dsp import TINY, Array
from bss_cli.core.dsp.blocks import Recording, in_step, read_pieces, twice
from bss_cli.core.dsp.stft import moving_sum, power, short_framing, transform_frames
from bss_cli.core.dsp.streaming_stft import stream_istft, stream_stft
from bss_cli.core.turns import seconds_from_turns

_MARGIN = 3
"""The noise gate's threshold, as a multiple of the noise power. The smoothed power of steady noise
exceeds it in only one time-frequency bin in 1000."""
_SMOOTHING_BINS = 2  # on each side; the smoothing also covers one frame on each side
_AWAY_SECONDS = 0.5
_TONE_FRAMES, _PIECE_FRAMES, _LOOP_PIECES = 300, 128, 40


def with_one_tone(track: Recording, other: Recording, other_turns: Array) -> Recording:
    """Add two mono tracks, leaving out the room tone of `other`."""
    framing, tone = short_framing(track.rate), _room_tone(other, other_turns)

    def gated(pieces: Iterator[Array]) -> Iterator[Array]:
        for number, piece in enumerate(pieces):
            times = (number * _PIECE_FRAMES + np.arange(piece.shape[2])) * framing.hop / track.rate
            kept, added = _smoothed(power(piece)).swapaxes(0, 1)
            # A recorder's automatic gain control can lift the noise above the fixed estimate
            # `tone`. So while `other` is not speaking, the gate's threshold also follows the power
            # of `track`.
            is_away = seconds_from_turns([other_turns], times)[:, 0] > _AWAY_SECONDS
            floor = _MARGIN * np.maximum(tone[:, None], kept * is_away)
            gains = np.maximum(1 - (floor / (added + TINY)) ** 2, 0)
            yield piece[:, 1:] * gains[:, None]

    def blocks() -> Iterator[Array]:
        pairs, again = twice(map(np.hstack, in_step([track.blocks(), other.blocks()])))
        sound = stream_istft(
            gated(stream_stft(again, framing, _PIECE_FRAMES)), framing, track.length
        )
        return (pair[:, :1] + more for pair, more in in_step([pairs, sound]))

    return replace(track, blocks=blocks)


def room_tone_of(track: Recording, turns: Array) -> Recording:
    """Noise that resembles a mono track's room tone, with the same length as the track."""
    from bss_cli.mixdowns.room_tone import looped, tone_loop  # SciPy is slow to import

    size = min(track.rate // 2, track.length)
    pieces = _quiet_pieces(track, turns, size, _LOOP_PIECES)[0]
    return looped(tone_loop(pieces, track.rate)[0], track.rate, track.length)


def _quiet_pieces(track: Recording, turns: Array, size: int, most: int) -> tuple[Array, bool]:
    """Take up to `most` excerpts of `size` samples from the pauses between a track's turns.

    Returns the excerpts, shaped (excerpt, sample), and whether there were enough pauses. If not,
    the excerpts are taken from the whole track.
    """
    starts = np.arange(0, max(track.length - size, 1), size)
    is_away = seconds_from_turns([turns], starts / track.rate)[:, 0] > _AWAY_SECONDS
    starts = starts[is_away] if (has_enough := is_away.sum() > 10) else starts
    starts = starts[:: len(starts) // most + 1]
    return read_pieces(track, [0], starts[:, None], size)[:, 0], bool(has_enough)


def _room_tone(track: Recording, turns: Array) -> Array:
    """Estimate a track's noise spectrum (bin,), from frames outside its turns if enough exist."""
    framing = short_framing(track.rate)
    frames, are_quiet = _quiet_pieces(track, turns, framing.frame, _TONE_FRAMES)
    share = 0.5 if are_quiet else 0.05
    return np.asarray(
        np.quantile(_smoothed(power(transform_frames(frames, framing))), share, (1, 2))
    )


def _smoothed(powers: Array) -> Array:
    """Average powers (bin, channel, frame) over neighbouring bins and frames."""
    counts = moving_sum(moving_sum(np.ones_like(powers[:, :1]), _SMOOTHING_BINS), 1, axis=2)
    return np.asarray(moving_sum(moving_sum(powers, _SMOOTHING_BINS), 1, axis=2) / counts)
