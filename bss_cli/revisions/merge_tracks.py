"""Joining the close-microphone tracks of one person.

Each track has a room tone from start to end, which a plain sum would double. So one track stays
whole, and the others add only what stands out of their tone: a spectral gate.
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
"""Averaged over `_REACH`, steady noise exceeds this many times its mean in one point in 1000."""
_REACH = 2  # bins on each side; and one frame
_AWAY_SECONDS = 0.5
_TONE_FRAMES, _PIECE_FRAMES = 300, 128


def with_one_tone(track: Recording, other: Recording, other_turns: Array) -> Recording:
    """The sum of two mono tracks, without the room tone of the `other`."""
    framing, tone = short_framing(track.rate), _room_tone(other, other_turns)

    def gated(pieces: Iterator[Array]) -> Iterator[Array]:
        for number, piece in enumerate(pieces):
            times = (number * _PIECE_FRAMES + np.arange(piece.shape[2])) * framing.hop / track.rate
            kept, added = _smoothed(power(piece)).swapaxes(0, 1)
            # Automatic gain moves the tone, so outside the turns the kept track is the measure too.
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


def _room_tone(track: Recording, turns: Array) -> Array:
    """The power (bin,) of frames from all over a track, outside its turns if there are enough."""
    framing = short_framing(track.rate)
    starts = np.arange(0, max(track.length - framing.frame, 1), framing.frame)
    is_away = seconds_from_turns([turns], starts / track.rate)[:, 0] > _AWAY_SECONDS
    starts, share = (starts[is_away], 0.5) if is_away.sum() > 10 else (starts, 0.05)
    starts = starts[:: len(starts) // _TONE_FRAMES + 1]
    frames = read_pieces(track, [0], starts[:, None], framing.frame)[:, 0]
    return np.asarray(
        np.quantile(_smoothed(power(transform_frames(frames, framing))), share, (1, 2))
    )


def _smoothed(powers: Array) -> Array:
    """Powers (bin, channel, frame), each as the mean of its neighbours."""
    counts = moving_sum(moving_sum(np.ones_like(powers[:, :1]), _REACH), 1, axis=2)
    return np.asarray(moving_sum(moving_sum(powers, _REACH), 1, axis=2) / counts)
