"""Simulating a conversation from source images that are active throughout."""

import numpy as np

from bss_cli.core.dsp import Array

_TURN_SECONDS, _OVERLAP_SECONDS, _FADE_SECONDS = 3, 0.7, 0.05


def taking_turns(images: Array, rate: int) -> Array:
    """Cut images (source, sample, M) into alternating turns that overlap slightly."""
    count, length, channels = images.shape
    size, step = _TURN_SECONDS * rate, round((_TURN_SECONDS - _OVERLAP_SECONDS) * rate)
    turns = count * (length // size)
    fade = np.minimum(np.arange(size) / (_FADE_SECONDS * rate), 1)
    talk = np.zeros((count, (turns - 1) * step + size, channels), np.float32)
    for turn in range(turns):
        piece, talker = divmod(turn, count)
        speech = images[talker, piece * size : (piece + 1) * size]
        talk[talker, turn * step :][:size] = speech * (fade * fade[::-1])[:, None]
    return talk
