"""Writing a result's sources, their rest and their filters."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bss_cli.audio.bwf import Timecode
from bss_cli.audio.reading import AudioFile
from bss_cli.audio.writing import ENCODINGS, Encoding, safe_gain, write_sources
from bss_cli.core.dsp.blocks import Recording
from bss_cli.core.dsp.gains import amplified
from bss_cli.core.dsp.levels import measure_levels
from bss_cli.core.filters import Filters
from bss_cli.core.progress import watched
from bss_cli.core.separator import outputs
from bss_cli.core.spool import spooled
from bss_cli.engines.model import Varying
from bss_cli.mend.repair import Repair, amounts
from bss_cli.result.filter_files import export_filters
from bss_cli.result.model_file import write_model
from bss_cli.result.report import (
    NO_FILTERS,
    Report,
    source_fields,
    stored_file,
    stored_origin,
)
from bss_cli.tracks.render import Tracks
from bss_cli.tracks.rest import with_rest
from bss_cli.tracks.separation import approximate_filters, images_of, music_of, rest_microphone

_FLAC_CHANNELS = 8


def write_tracks(folder: Path, tracks: Tracks, report: Report, exports: Collection[str]) -> Report:
    """Write the sources, their rest and their filters or model; return what the report gains."""
    audio_format, separation = report["request"]["format"], tracks.separation
    images = images_of(separation, tracks.audio) if separation and "images" in exports else []
    images, peak = with_peak(images, tracks.levels.peak, ENCODINGS[audio_format])
    gain = safe_gain(peak, ENCODINGS[audio_format])
    fields: Report = {"output": {"format": audio_format, "gain": gain}}
    taps, audio = tracks.separator.taps, amplified(tracks.audio, gain)
    if isinstance(tracks.separator, Varying):
        if closest := separation and approximate_filters(separation, tracks.audio):
            closest = replace(closest, wav_order=report["input"]["wav_order"])
            fields["filters"] = export_filters(folder, closest.scaled(gain), exports)
        else:
            fields |= {"filters": None, "null_reasons": {"filters": NO_FILTERS}}
        write_model(folder, tracks.separator.model, report)
    elif taps is not None:
        filters = Filters(taps, audio.rate, report["input"]["wav_order"]).scaled(gain)
        fields["filters"] = export_filters(folder, filters, exports)
        if gain != 1:
            # The stored filters have the gain in their taps, and must give the very same samples.
            mended = tracks.mixture
            microphone = rest_microphone(separation) if separation else None
            audio = with_rest(outputs(filters, mended), mended, microphone, gain)
    if separation and (music := music_of(separation)):
        fields["music"] = {
            "file": stored_file(fields, "music"),
            "channels": separation.music_channels,
        }
        write_music(folder, amplified(music, gain), report | fields)
    if separation and images:
        louder = [amplified(image, gain) for image in images]
        fields["images"] = write_images(folder, louder, separation.channels, report | fields)
    entries = source_fields(separation) if separation else [{}] * tracks.separator.sources
    fields["sources"] = entries
    if separation and separation.turns is not None:
        fields["turns"] = [turn._asdict() for turn in separation.turns]
    return fields | write_audio_files(
        folder, watched(audio), tracks.levels.db(gain), report | fields
    )


def write_audio_files(
    folder: Path, audio: Recording, levels: list[float], report: Report
) -> Report:
    """Write a report's sources and then any rest; return its `sources` with files and levels."""
    entries, encoding = report["sources"], ENCODINGS[report["output"]["format"]]
    stems = [*(f"source{n + 1}" for n in range(len(entries))), "rest"][: audio.channels]
    paths = [folder / f"{stem}{encoding.suffix}" for stem in stems]
    names = [entry.get("label", "") for entry in entries]
    write_sources(dict.fromkeys(paths, 1), audio, encoding, names, stored_origin(report))
    written = [{"file": path.name, "level_db": db} for path, db in zip(paths, levels, strict=False)]
    return {"sources": [new | entry | new for new, entry in zip(written, entries, strict=True)]}


def write_music(folder: Path, music: Recording, report: Report) -> None:
    """Write the played-in channels as one file."""
    path, encoding = folder / stored_file(report, "music"), ENCODINGS[report["output"]["format"]]
    write_sources({path: music.channels}, music, encoding, (), stored_origin(report))


def with_peak(
    images: list[Recording], peak: float, encoding: Encoding
) -> tuple[list[Recording], float]:
    """The images, and the higher of their peak and this one where the encoding could clip."""
    if encoding.subtype == "FLOAT":
        return images, peak
    images = list(map(spooled, images))
    return images, max([peak, *(measure_levels(image, 1).peak for image in images)])


def write_images(
    folder: Path, images: Sequence[Recording], channels: list[int], report: Report
) -> Report:
    """Write the images, which have these channels of the input; return the report's `images`."""
    audio_format = report["output"]["format"]
    is_too_wide = audio_format == "flac" and len(channels) > _FLAC_CHANNELS
    encoding = ENCODINGS["pcm24" if is_too_wide else audio_format]
    names = [f"image{n + 1}{encoding.suffix}" for n in range(len(images))]
    for name, image in zip(names, images, strict=True):  # one by one, which bounds the memory
        write_sources({folder / name: image.channels}, image, encoding, (), stored_origin(report))
    return {"files": names, "channels": channels}


def timecode_of(recording: AudioFile, repairs: Sequence[Repair]) -> Timecode | None:
    """The time of the sources' first sample: that of the first file with one, as it was placed."""
    if not (recording.timecode and recording.timecodes):
        return recording.timecode
    channel = int(np.flatnonzero(recording.timecodes)[0])
    late = round(amounts(repairs, "delay", recording.channels)[channel] * recording.rate)
    samples = (recording.timecodes[channel] + late) % recording.timecode.day(recording.rate)
    return replace(recording.timecode, samples=samples)
