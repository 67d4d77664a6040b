"""The audio of a revision as sums of the old files. This serves for merges, drops and names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from bss_cli.audio.reading import AudioFile, check_rates, open_audio
from bss_cli.core.dsp.blocks import Recording, pick_channels, remixed, side_by_side, summed
from bss_cli.core.filters import Filters
from bss_cli.core.progress import watched
from bss_cli.core.spool import spooled
from bss_cli.engines.images import with_track
from bss_cli.engines.model import Model
from bss_cli.errors import InputError
from bss_cli.result.filter_files import read_filters
from bss_cli.result.model_file import read_model
from bss_cli.result.open_audio import open_images
from bss_cli.result.report import Result
from bss_cli.revisions.corrections import Corrections
from bss_cli.revisions.merge_tracks import with_one_tone


@dataclass(frozen=True)
class RevisedAudio:
    """The new audio, which has the old result's gain, and the filters or model that give it."""

    tracks: Recording  # the sources, and any rest
    images: list[Recording]
    filters: Filters | None
    model: Model | None


def summed_audio(folder: Path, old: Result, new: Result, corrections: Corrections) -> RevisedAudio:
    """The new audio from the files in the `old` result's folder."""
    tracks = _new_tracks(_open_tracks(folder, old), old, corrections)
    model, images = read_model(folder, old), open_images(folder, old)
    return RevisedAudio(
        tracks,
        _new_images(images, tracks, new, corrections) if images else [],
        _new_filters(read_filters(folder), corrections) if old.filters else None,
        model and model.regrouped(corrections.groups, corrections.dropped),
    )


def _open_tracks(folder: Path, result: Result) -> list[AudioFile]:
    """The sources, and the rest if there is one."""
    names = [source.file for source in result.sources]
    if (rest := result.audio_name("rest")) in result.files:
        names.append(rest)
    tracks = [open_audio(folder / name) for name in names]
    check_rates(tracks)
    for track in tracks:
        if track.channels != 1 or track.length != max(one.length for one in tracks):
            raise InputError(
                f"{track.path} was cut or edited, and no longer fits the other files. "
                "Restore it, or separate again."
            )
    return tracks


def _new_tracks(tracks: Sequence[Recording], old: Result, corrections: Corrections) -> Recording:
    """The corrected sources, and any rest."""
    spans = old.spans if old.separator and old.separator.close_microphones else None

    def added(numbers: Sequence[int]) -> Recording:
        return summed(side_by_side([tracks[n] for n in numbers]))

    def person(group: Sequence[int]) -> Recording:
        if spans is None:
            return added(group)
        first, *others = group
        merged = reduce(lambda x, n: with_one_tone(x, tracks[n], spans[n]), others, tracks[first])
        return spooled(merged) if others else merged

    rest = [*corrections.dropped, *range(len(old.sources), len(tracks))]
    people = list(map(person, corrections.groups))
    return watched(side_by_side([*people, added(rest)] if rest else people))


def _new_images(
    images: Sequence[Recording], tracks: Recording, new: Result, corrections: Corrections
) -> list[Recording]:
    def added(group: Sequence[int]) -> Recording:
        parts, width = side_by_side([images[n] for n in group]), images[0].channels
        return remixed(parts, width, lambda block: np.sum(np.hsplit(block, len(group)), axis=0))

    own = list(map(new.channels_used.index, new.source_channels))
    return [
        with_track(added(group), pick_channels(tracks, [k]), own[k])
        for k, group in enumerate(corrections.groups)
    ]


def _new_filters(old: Filters, corrections: Corrections) -> Filters:
    return replace(old, taps=np.array([old.taps[own].sum(axis=0) for own in corrections.groups]))
