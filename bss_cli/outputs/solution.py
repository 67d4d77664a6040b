"""A recording's separator, learned or read, and the audio files that it gives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bss_cli.audio.bwf import DAY_SECONDS, Timecode
from bss_cli.audio.reading import AudioFile
from bss_cli.audio.writing import ENCODINGS, rest_name, safe_gain, source_names, write_sources
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import Levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import watched
from bss_cli.core.separator import Separator, outputs
from bss_cli.core.spool import spooled
from bss_cli.errors import Notice
from bss_cli.evaluation.scores import check_references
from bss_cli.frontend.repairs.mend import repaired
from bss_cli.frontend.repairs.repair import Repair, amounts
from bss_cli.outputs.filters import check_fit, export_filters
from bss_cli.outputs.report import NO_FILTERS, Report, separation_fields, source_fields
from bss_cli.pipeline import run_pipeline
from bss_cli.recipe.request import Request
from bss_cli.tracks.render import track_levels
from bss_cli.tracks.rest import with_rest
from bss_cli.tracks.separation import Separation, rest_microphone, separator_of


@dataclass(frozen=True)
class Solution:
    """A separator for a recording, and what the report says of it."""

    separator: Separator
    tracks: Recording  # its outputs, and any rest
    levels: Levels
    fields: Report
    repairs: Sequence[Repair]
    separation: Separation | None = None  # if it was learned

    @property
    def wav_order(self) -> bool:
        """Whether an Ogg input was read in WAV's order: always, unless older filters forbid it."""
        applied = self.separator if self.separation is None else None
        return applied.wav_order if isinstance(applied, Filters) else True


def learn(recording: Recording, request: Request) -> Solution:
    """The solution of `bss separate`."""
    if request.images and not recording.lengths:  # stacked files may yet be cut to the first one
        check_references([recording], request.images)
    tracks = run_pipeline(recording, request)
    separation = tracks.separation
    report_fields = separation_fields(separation, tracks.learning)
    return Solution(
        separator_of(separation),
        tracks.audio,
        tracks.levels,
        report_fields,
        separation.repairs,
        separation,
    )


def reuse(
    filters: Filters, recording: Recording, origin: str, repairs: Sequence[Repair]
) -> Solution:
    """The solution of `bss apply`."""
    check_fit(filters, recording)
    tracks = spooled(outputs(filters, repaired(recording, repairs)))
    levels = track_levels(tracks, filters.sources)
    return Solution(filters, tracks, levels, {"applied_filters": origin}, repairs)


def write_solution(
    folder: Path,
    solution: Solution,
    recording: AudioFile,
    audio_format: str,
    exports: Collection[str],
) -> Report:
    """Write the sources, their rest and their filters, and describe them."""
    encoding, separation = ENCODINGS[audio_format], solution.separation
    gain = safe_gain(solution.levels.peak, encoding)
    report: Report = {"output": {"format": audio_format, "gain": gain}}
    taps, tracks = solution.separator.taps, amplified(solution.tracks, gain)
    if taps is None:
        report |= {"filters": None, "null_reasons": {"filters": NO_FILTERS}}
    else:
        filters = Filters(taps, recording.rate, solution.wav_order).scaled(gain)
        report["filters"] = export_filters(folder, filters, exports)
        if gain != 1:
            # The stored filters have the gain in their taps, and must give the very same samples.
            mended = repaired(recording, solution.repairs)
            microphone = rest_microphone(separation) if separation else None
            tracks = with_rest(outputs(filters, mended), mended, microphone, gain)

    names = source_names(solution.separator.sources, encoding)
    files = [*names, rest_name(encoding)][: tracks.channels]
    labels, timecode = separation and separation.labels, timecode_of(recording, solution.repairs)
    write_sources(
        [folder / name for name in files], watched(tracks), encoding, labels or (), timecode
    )

    details = source_fields(separation) if separation else [{}] * len(names)
    report["sources"] = [
        {"file": name, "level_db": level, **more}
        for name, level, more in zip(names, solution.levels.db(gain), details, strict=True)
    ]
    if separation and separation.turns is not None:
        report["turns"] = [turn._asdict() for turn in separation.turns]
    return report


def timecode_of(recording: AudioFile, repairs: Sequence[Repair]) -> Timecode | None:
    """The time of the sources' first sample: that of the first file with one, as it was placed."""
    if not (recording.timecode and recording.timecodes):
        return recording.timecode
    channel = int(np.flatnonzero(recording.timecodes)[0])
    late = round(amounts(repairs, "delay", recording.channels)[channel] * recording.rate)
    samples = (recording.timecodes[channel] + late) % (DAY_SECONDS * recording.rate)
    return replace(recording.timecode, samples=samples)


def solution_notices(solution: Solution, exports: Collection[str]) -> list[Notice]:
    """The separation's warnings, and one if filters were asked for that do not exist."""
    notices = list(solution.separation.warnings) if solution.separation else []
    if solution.separator.taps is None and {"npz", "text"} & set(exports):
        message = f"no filters were exported, because {NO_FILTERS}. -c auto learns fixed ones."
        notices.append(Notice("no-filters", message))
    return notices
