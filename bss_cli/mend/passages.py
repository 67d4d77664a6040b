"""Mutes or removes passages of audio without clicks, and maps times across the cuts.

All spans are arrays (span, 2) in seconds, sorted and without overlaps.
"""

from collections.abc import Iterator

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited
from bss_cli.core.turns import union, widened
from bss_cli.mend.cut import cut_out

_FADE_SECONDS = 0.01


def gate(spans: Array, first: int, length: int, rate: int) -> Iterator[tuple[slice, Array]]:
    """Yield a slice and a gain curve (sample, 1) for each span that overlaps a block of audio.

    The block has `length` samples and starts at sample `first`. The gain fades from 0 to 1 and
    back. The fades are centred on the span's ends, so the gains of two spans that touch add up to
    one.
    """
    fade, edges = _FADE_SECONDS * rate, spans * rate - first
    for start, end in edges[(edges[:, 1] > -fade) & (edges[:, 0] < length + fade)].tolist():
        low, high = max(int(start - fade), 0), min(int(end + fade) + 1, length)
        samples = np.arange(low, high)
        rises, falls = (np.clip((samples - edge) / fade + 0.5, 0, 1) for edge in (start, end))
        rises[:] = 1 if start <= -first else rises  # no fade-in at the recording's start
        # Use raised-cosine fades, since the corners of a linear fade are audible in a deep voice.
        gains = (np.cos(np.pi * falls) - np.cos(np.pi * rises)) / 2
        yield slice(low, high), gains.astype(np.float32)[:, None]


def silenced(recording: Recording, spans: Array) -> Recording:
    """The recording with exact zeros in the spans. The fades lie just outside them."""
    if not len(spans):
        return recording
    wide = widened(spans, _FADE_SECONDS / 2)

    def silence(first: int, block: Array) -> Array:
        if parts := list(gate(wide, first, len(block), recording.rate)):
            block = block.copy(order="K")
        for place, gains in parts:
            block[place] *= 1 - gains
        return block

    return edited(recording, silence)


def without_passages(recording: Recording, silent: Array, cuts: Array) -> Recording:
    """Mute the `silent` spans and remove the `cuts`, which shortens the recording."""
    recording = silenced(recording, union([silent, cuts]))
    if not len(cuts):
        return recording
    samples = (cuts * recording.rate).round()
    return cut_out(samples, recording.length, recording.rate).before(recording)


def after_cuts(times: Array | float, cuts: Array) -> Array:
    """Map times (any shape) to the shortened recording. A time inside a cut maps to its join."""
    removed = np.clip(np.expand_dims(times, -1) - cuts[:, 0], 0, cuts[:, 1] - cuts[:, 0])
    return np.asarray(times - removed.sum(axis=-1))


def before_cuts(spans: Array, cuts: Array) -> Array:
    """Map spans from the shortened recording back to the uncut recording.

    A span that crosses a cut grows to include the removed audio.
    """
    joins, lengths = after_cuts(cuts[:, 0], cuts), cuts[:, 1] - cuts[:, 0]
    shifts = (spans[:, :1] >= joins) @ lengths, (spans[:, 1:] > joins) @ lengths
    return np.asarray(spans + np.transpose(shifts))
