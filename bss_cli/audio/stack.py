"""Combining files into one recording: stacked as channels, or joined as consecutive parts."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bss_cli.audio.grid import Grid, find_tracks
from bss_cli.audio.parts import joined
from bss_cli.audio.reading import AudioFile, open_audio
from bss_cli.core.dsp.blocks import side_by_side
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.errors import InputError, Notice

_MOST_OFFSET_SECONDS = 6 * 3600


def lay_out(files: Sequence[AudioFile], stack: bool, join: bool) -> Grid:
    """Group the files into tracks and parts, as the `--stack` and `--join` options ask."""
    if not join:
        return tuple((index,) for index in range(len(files)))
    return find_tracks(files) if stack else (tuple(range(len(files))),)


def open_recording(
    paths: Sequence[Path],
    raw: str | None = None,
    tracks: Grid | None = None,
    rate: int | None = None,
) -> AudioFile:
    """Open files as one recording. Without `tracks`, all files are stacked as channels."""
    files = [open_audio(path, raw) for path in paths]
    return assembled(files, tracks or lay_out(files, stack=True, join=False), rate)


def assembled(files: Sequence[AudioFile], tracks: Grid, rate: int | None = None) -> AudioFile:
    """Combine open files into one recording, which takes the first file's path.

    The files of each track are joined end to end, and the tracks are stacked as channels. Stacked
    tracks are resampled to `rate` if some file has that rate, and otherwise to the highest rate.
    """
    parts = [[files[index] for index in track] for track in tracks]
    if len(parts) == 1:
        return joined(parts[0])
    pairs = zip(map(joined, parts), _track_names(parts), strict=True)
    rates = {file.rate for file in files}
    named = [_named(track, name) for track, name in pairs]
    return _stacked(named, rate if rate in rates else max(rates))


def offsets_by_channel(
    files: Sequence[AudioFile], tracks: Grid, offsets: Iterable[tuple[str, float]]
) -> dict[int, float]:
    """Convert (file path or name, start in seconds) pairs to a start time for each channel."""
    firsts = np.cumsum([0, *(files[track[0]].channels for track in tracks)])
    starts: dict[int, float] = {}
    for name, seconds in offsets:
        named = [
            k for k, own in enumerate(tracks) if any(_is_called(files[n].path, name) for n in own)
        ]
        if len(named) != 1:
            listed = ", ".join(str(files[track[0]].path) for track in tracks)
            cause = "several of the files" if named else "none of the files"
            raise InputError(f"the offset of '{name}' fits {cause}. Name one of {listed}.")
        if not abs(seconds) <= _MOST_OFFSET_SECONDS:
            raise InputError(f"the offset of '{name}' is over 6 hours. Give it in seconds.")
        starts |= dict.fromkeys(range(*firsts[named[0] : named[0] + 2]), float(seconds))
    return starts


def _is_called(path: Path, name: str) -> bool:
    """Whether `name` is the file's path, the end of its path, or its stem."""
    parts = Path(name.strip()).parts
    is_end = bool(parts) and path.absolute().parts[-len(parts) :] == parts
    return is_end or name.strip() == path.stem or os.path.abspath(name) == os.path.abspath(path)


def _track_names(tracks: list[list[AudioFile]]) -> list[str]:
    """Name each track after the common part of its file names.

    If those names are empty or not unique, the tracks' folder names are used, provided they differ.
    """
    stems = [_common_stem([part.path.stem for part in track]) for track in tracks]
    folders = [track[0].path.absolute().parent.name for track in tracks]
    is_clear = all(stems) and len(set(stems)) == len(stems)
    return folders if not is_clear and len(set(folders)) == len(folders) else stems


def _common_stem(stems: list[str]) -> str:
    """The words that the file stems of a track's parts have in common."""
    if len(set(stems)) == 1:
        return stems[0]
    words = [re.findall(r"(?i:part|pt|take)[ _-]?\d+|\d+|[^\W\d_]+|.", stem) for stem in stems]
    shared = [same[0] for same in zip(*words, strict=False) if len(set(same)) == 1]
    return "".join(shared).strip(" _-.")


def _named(file: AudioFile, name: str) -> AudioFile:
    return replace(file, names=tuple(own or name for own in file.names or [""] * file.channels))


def _stacked(files: Sequence[AudioFile], rate: int) -> AudioFile:
    notices = [notice for file in files for notice in file.notices]
    for file in files:
        if file.rate != rate:
            message = f"{file.path.name} was resampled from {file.rate} to {rate} Hz."
            notices.append(Notice("resampled", message))
    tracks = [at_rate(file, rate) for file in files]
    lengths = [track.length for track in tracks]
    if min(lengths) < max(lengths):
        short, long = (files[lengths.index(pick(lengths))].path for pick in (min, max))
        message = f"{short} has {min(lengths)} samples and {long} has {max(lengths)}."
        notices.append(Notice("unequal-lengths", message))

    # For each channel, the index of the file that it comes from.
    owners = [k for k, file in enumerate(files) for _ in range(file.channels)]
    starts = [file.timecode.samples * rate // file.rate if file.timecode else 0 for file in files]
    stacked = replace(
        side_by_side(tracks, max(lengths)),
        lengths=tuple(lengths[k] for k in owners),
        timecodes=tuple(starts[k] for k in owners) * any(starts),
        stereo_pairs=tuple(
            (c, c + 1)
            for c, (k, following) in enumerate(pairwise(owners))
            if k == following and files[k].channels == 2
        ),
        names=tuple(name for file in files for name in file.names),
    )
    places: list[int] = []
    for file in files:
        places += [len(places) + place for place in file.stored_at or range(file.channels)]
    timed = files[next((k for k, start in enumerate(starts) if start), 0)]
    timecode = timed.timecode
    if timecode and timed.rate != rate:
        timecode = replace(timecode, stamp_rate=None)
    return replace(
        files[0],
        **vars(stacked),
        notices=tuple(notices),
        stored_at=() if places == sorted(places) else tuple(places),
        timecode=timecode,
    )
