"""Reruns the separation on spans where no old track holds a turn's speech in isolation.

This happens when the user adds or lengthens a turn, or reassigns one of two overlapping turns in a
track. The model is learned from the audio around those spans plus a sample of each person's speech,
with the edited turns as known speaker activity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, remixed, silent
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.spool import spooled
from bss_cli.core.turns import Turn, intersection, union, widened, without
from bss_cli.engines.images import images_with_tracks
from bss_cli.errors import InputError
from bss_cli.mend.cut import Cut
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.loading import load_recipe
from bss_cli.recipe.request import Request
from bss_cli.result.report import Result

_AROUND_SECONDS, _SPEECH_SECONDS = 20, 40


@dataclass(frozen=True)
class SeparatedSpans:
    """The output of `separate_spans`, at the recording's full length and the old result's gain.

    It is silent outside the excerpts that were separated.
    """

    tracks: Recording  # the new sources, followed by the residual (`rest`)
    images: list[Recording]  # the source images; empty if the old result has none
    microphones: list[int | None]  # each new source's reference channel; None if it is silent


def separate_spans(
    mixture: Recording, old: Result, turns: Sequence[Array], dropped: Array, spans: Array
) -> SeparatedSpans:
    """Separate the audio in and around `spans` again, using the edited turns as speaker activity.

    `turns` has each new source's turns. Speech during the `dropped` spans goes to the residual. All
    times are in seconds, in arrays of shape (span, 2).
    """
    rate, speakers = mixture.rate, [*turns, dropped]
    wanted = union([widened(spans, _AROUND_SECONDS), *(_sample(speakers, x) for x in speakers)])
    kept = np.minimum((wanted * rate).round().astype(int), mixture.length)
    cut = Cut(kept[kept[:, 0] < kept[:, 1]], mixture.length, rate)
    given = [
        Turn(f"source{k + 1}", start, end)
        for k, own in enumerate(speakers)
        for start, end in (cut.shortened(intersection(own, wanted) * rate) / rate).tolist()
    ]
    # Clear the speaker names in the settings. The outputs must keep the labels source1, source2 and
    # so on, by which they are looked up below.
    settings: dict[str, object] = old.recipe | {"names": []}
    if old.rest_channel is not None:
        settings["reference_microphone"] = old.rest_channel + 1
    request = Request(load_recipe(settings), None, old.channels_used, turns=given)
    separated = run_pipeline(spooled(cut.before(mixture)), request)
    labels, tracks, channels = (
        separated.sources.labels or [],
        separated.tracks,
        separated.sources.channels,
    )
    if not {turn.speaker for turn in given if turn.start < turn.end} <= set(labels):
        raise InputError(
            "these turns do not match the audio. Check that they belong to this recording."
        )

    names = (f"source{k + 1}" for k in range(len(turns)))
    outputs = [labels.index(name) if name in labels else None for name in names]
    matrix = np.zeros((tracks.audio.channels, len(turns) + 1), np.float32)
    for output, row in enumerate(matrix):
        row[outputs.index(output) if output in outputs else -1] = 1

    def restored(audio: Recording) -> Recording:
        return amplified(cut.after(audio, np.empty(0)), old.output.gain)

    images: list[Recording] = []
    if old.images and tracks.model:
        used, nothing = old.images.channels, silent(mixture, len(old.images.channels))
        own = images_with_tracks(tracks.model, tracks.mixture, used, tracks.audio, channels)
        images = [nothing if k is None else restored(own[k]) for k in outputs]
    audio = restored(remixed(tracks.audio, matrix.shape[1], lambda block: block @ matrix))
    return SeparatedSpans(audio, images, [None if k is None else channels[k] for k in outputs])


def _sample(speakers: Sequence[Array], own: Array) -> Array:
    """A speaker's longest non-overlapped spans, up to `_SPEECH_SECONDS` in total.

    Each is extended by a second on both sides, to include the pauses around it.
    """
    alone = without(own, union(one for one in speakers if one is not own))
    alone = alone[np.argsort(alone[:, 0] - alone[:, 1], kind="stable")]
    lengths = alone[:, 1] - alone[:, 0]
    alone[:, 1] -= np.clip(np.cumsum(lengths) - _SPEECH_SECONDS, 0, lengths)
    return widened(alone[alone[:, 0] < alone[:, 1]], 1)
