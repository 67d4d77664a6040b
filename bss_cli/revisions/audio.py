"""The audio of a revision, made from the old result's files."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited, pick_channels, remixed, side_by_side, silent
from bss_cli.core.spool import spooled
from bss_cli.mend.passages import gate
from bss_cli.revisions.merge_tracks import room_tone_of, with_one_tone
from bss_cli.revisions.transfers import Routing

Move = tuple[int, int | None, Array]
"""(from, to, spans): move the audio in the spans (span, 2) from one signal to another.

`from` and `to` are indices into a list of signals. If `to` is None, the audio is deleted.
"""


def new_tracks(old: Sequence[Recording], routing: Routing, close: list[Array] | None) -> Recording:
    """Build the revised sources, then the residual (`rest`), as the channels of one recording.

    `old` has the old sources, followed by their residual or by silence. `close` is None unless each
    speaker had a close microphone, which gives every track its own room tone. In that case it has
    each old source's turns, shaped (turn, 2).
    """
    parts, groups, moves = _plan(old, routing)
    # Moving a turn out of a track would leave digital silence, so fill the gap with room tone.
    if close:
        tones: dict[int, int] = {}
        for track, taker, spans in routing.transfers:
            if taker is not None:
                if track not in tones:
                    tones[track] = len(parts)
                    parts.append(room_tone_of(old[track], close[track]))
                moves.append((tones[track], track, spans))
    audio, rest = _moved(parts, moves), [*routing.dropped, len(old) - 1]
    if not close or all(len(group) == 1 for group in groups):
        return _summed(audio, [*groups, rest], 1)
    audio = spooled(audio) if moves else audio

    def part(number: int) -> Recording:
        return pick_channels(audio, [number]) if moves else parts[number]

    def person(first: int, *others: int) -> Recording:
        merged = reduce(lambda x, n: with_one_tone(x, part(n), close[n]), others, part(first))
        return spooled(merged) if others else merged

    return side_by_side([*(person(*group) for group in groups), _summed(audio, [rest], 1)])


def new_images(old: Sequence[Recording], routing: Routing) -> list[Recording]:
    """The new sources' images, from those of the old sources."""
    parts, groups, moves = _plan([*old, silent(old[0], old[0].channels)], routing)
    return [_summed(_moved(parts, moves), [group], old[0].channels) for group in groups]


def spliced(audio: Recording, other: Recording, spans: Array) -> Recording:
    """Return `audio` with its samples replaced by those of `other` during the time `spans`.

    Both recordings have the same channels. `spans` has the shape (span, 2), in seconds.
    """
    both = _moved([audio, other], [(0, None, spans), (1, 0, spans)])
    return pick_channels(both, range(audio.channels))


def _plan(
    old: Sequence[Recording], routing: Routing
) -> tuple[list[Recording], list[list[int]], list[Move]]:
    """Translate `routing` into a list of signals, and indices into that list.

    Returns the signals, the indices to sum for each new source, and the `Move`s of audio between
    signals. The signals are the old tracks, plus silence for each new source that has no old track.
    """
    parts, groups = list(old), []
    for group in routing.groups:
        groups.append(group or [len(parts)])
        if not group:
            parts.append(silent(old[0], old[0].channels))
    moves = [(a, None if b is None else groups[b][0], spans) for a, b, spans in routing.transfers]
    return parts, groups, moves


def _moved(parts: Sequence[Recording], moves: Sequence[Move]) -> Recording:
    """Move time spans of audio between the recordings in `parts`, as `moves` specifies.

    All recordings have the same channel count. The result has their channels side by side.
    """
    width, rate = parts[0].channels, parts[0].rate

    def move(first: int, block: Array) -> Array:
        each = [block[:, k * width : (k + 1) * width] for k in range(len(parts))]
        # Read all segments before changing any signal, so that no audio is moved twice.
        sounds = [
            (giver, taker, place, gains * each[giver][place])
            for giver, taker, spans in moves
            for place, gains in gate(spans, first, len(block), rate)
        ]
        for giver, _, place, sound in sounds:
            each[giver][place] -= sound
        for _, taker, place, sound in sounds:
            if taker is not None:
                each[taker][place] += sound
        return block

    return edited(side_by_side(parts), move)


def _summed(audio: Recording, groups: Sequence[Sequence[int]], width: int) -> Recording:
    """Mix signals down to one sum per group. Each group is a list of signal indices.

    `audio` holds the signals side by side, with `width` channels each.
    """

    def mix(block: Array) -> Array:
        parts = block.T.reshape(-1, width, len(block))
        return np.concatenate([reduce(np.add, (parts[k] for k in own)) for own in groups]).T

    return remixed(audio, width * len(groups), mix)
