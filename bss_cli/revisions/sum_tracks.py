"""A corrected result's audio as sums of the old one's files, for merges, drops and names."""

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
from bss_cli.result.audio_files import open_images
from bss_cli.result.filter_files import read_filters
from bss_cli.result.model_file import read_model
from bss_cli.result.report import Report, lacks_filters, stored_file, stored_spans
from bss_cli.revisions.merge_tracks import with_one_tone
from bss_cli.revisions.sources import Corrections


@dataclass(frozen=True)
class Corrected:
    """The new audio, with the old result's gain, and what gives it."""

    tracks: Recording  # the sources, and any rest
    images: list[Recording]
    filters: Filters | None
    model: Model | None


def regrouped(result: Path, old: Report, new: Report, corrections: Corrections) -> Corrected:
    """From the files of a result, whose report is `old`."""
    tracks, model = (
        _new_tracks(_open_tracks(result, old), old, corrections),
        read_model(result, old),
    )
    images = open_images(result, old)
    return Corrected(
        tracks,
        _new_images(images, tracks, new, corrections) if images else [],
        None if lacks_filters(old) else _new_filters(result, corrections),
        model and model.regrouped(corrections.groups, corrections.dropped),
    )


def _open_tracks(result: Path, report: Report) -> list[AudioFile]:
    """The sources, and the rest if there is one."""
    rest = stored_file(report, "rest")
    names = [*(entry["file"] for entry in report["sources"]), *[rest] * (rest in report["files"])]
    tracks = [open_audio(result / Path(name).name) for name in names]
    check_rates(tracks)
    for track in tracks:
        if track.channels != 1 or track.length != max(one.length for one in tracks):
            raise InputError(
                f"{track.path} was cut or edited, and no longer fits the other files. "
                "Restore it, or separate again."
            )
    return tracks


def _new_tracks(tracks: Sequence[Recording], old: Report, corrections: Corrections) -> Recording:
    """The corrected sources, and any rest."""
    spans = stored_spans(old) if old.get("separator", {}).get("close_microphones") else None

    def added(numbers: Sequence[int]) -> Recording:
        return summed(side_by_side([tracks[n] for n in numbers]))

    def person(group: Sequence[int]) -> Recording:
        if spans is None:
            return added(group)
        first, *others = group
        merged = reduce(lambda x, n: with_one_tone(x, tracks[n], spans[n]), others, tracks[first])
        return spooled(merged) if others else merged

    rest = [*corrections.dropped, *range(len(old["sources"]), len(tracks))]
    people = list(map(person, corrections.groups))
    return watched(side_by_side([*people, added(rest)] if rest else people))


def _new_images(
    images: Sequence[Recording], tracks: Recording, report: Report, corrections: Corrections
) -> list[Recording]:
    def added(group: Sequence[int]) -> Recording:
        parts, width = side_by_side([images[n] for n in group]), images[0].channels
        return remixed(parts, width, lambda block: np.sum(np.hsplit(block, len(group)), axis=0))

    own = [report["images"]["channels"].index(entry["microphone"]) for entry in report["sources"]]
    return [
        with_track(added(group), pick_channels(tracks, [k]), own[k])
        for k, group in enumerate(corrections.groups)
    ]


def _new_filters(result: Path, corrections: Corrections) -> Filters:
    old = read_filters(result)
    return replace(old, taps=np.array([old.taps[own].sum(axis=0) for own in corrections.groups]))
