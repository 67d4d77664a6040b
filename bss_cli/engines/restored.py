"""Replacing a track by an unprocessed channel, in the spans where the engine lost its sound."""

from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, edited, pick_channels, side_by_side

_FADE_SECONDS = 0.02


@dataclass(frozen=True)
class Restored:
    """An extra output that swaps separated sound for an unprocessed channel during `spans`.

    Its signal is `channel` minus the outputs listed in `replaces`. Adding it to those outputs
    therefore leaves only the unprocessed channel.
    """

    channel: int
    spans: Array  # (span, 2), in samples, and further apart than two fades
    replaces: list[int]


def with_restored(outputs: Recording, recording: Recording, restored: list[Restored]) -> Recording:
    """Append the restored outputs to an engine's outputs for `recording`, as extra channels."""
    count, fade = outputs.channels, _FADE_SECONDS * recording.rate
    both = side_by_side([outputs, pick_channels(recording, [one.channel for one in restored])])

    def restore(first: int, block: Array) -> Array:
        samples = first + np.arange(len(block))
        for k, one in enumerate(restored, start=count):
            knots = (one.spans[:, [0, 0, 1, 1]] + np.array([-fade, 0, 0, fade])).ravel()
            block[:, k] -= block[:, one.replaces].sum(axis=1)
            block[:, k] *= np.interp(samples, knots, np.resize([0, 1, 1, 0], len(knots)))
        return block

    return edited(both, restore)
