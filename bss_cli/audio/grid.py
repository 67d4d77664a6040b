"""Grouping files into tracks, for a recording with several microphones and consecutive parts.

A track is the sequence of files from one microphone or recorder. Several rules each propose a
grouping by path, such as "same name apart from a number" or "same folder". The files' timecodes,
formats, names and lengths then decide between the proposals.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

from bss_cli.audio.parts import are_simultaneous, pause_between
from bss_cli.audio.reading import AudioFile, FileError

Grid: TypeAlias = tuple[tuple[int, ...], ...]
"""For each track, its parts in order, as indices into a list of files."""

_MICROPHONE_NUMBER = re.compile(
    r"(?<![a-z])(tr|track|mic|microphone|ch|channel|in|input)[ _-]?$", re.I
)
_PART_NUMBER = re.compile(r"(?<![a-z])(?:part|pt|take|seg|segment)[ _-]?\d+", re.I)
_MOST_NUMBERS = 6


def has_microphones_and_parts(paths: Sequence[Path]) -> bool:
    """Whether the names alone suggest several tracks, and several parts."""
    return any(1 < len(tracks) < len(paths) for tracks in _proposals(paths))


def find_tracks(files: Sequence[AudioFile]) -> Grid:
    """The most plausible grouping of the files into tracks, ordered by each track's first file."""
    merits = {tracks: _merit(files, tracks) for tracks in _proposals([one.path for one in files])}
    best, *ties = (tracks for tracks, merit in merits.items() if merit == max(merits.values()))
    if ties and 1 < len(best) < len(files):
        raise FileError(
            f"{files[0].path}: it is unclear which of these files are microphones and which are "
            "parts. Name them like anna-part1.wav, anna-part2.wav, ben-part1.wav."
        )
    return best


def _merit(files: Sequence[AudioFile], tracks: Grid) -> tuple[float, ...]:
    """Score a grouping of files into tracks, as a tuple with the most important criterion first."""
    seams = [(files[a], files[b]) for track in tracks for a, b in pairwise(track)]
    lengths = [sum(files[k].length / files[k].rate for k in track) for track in tracks]
    return (
        not any(are_simultaneous(*seam) for seam in seams),
        1 < len(tracks) < len(files),
        sum(pause_between(*seam) == 0 for seam in seams),
        all((a.rate, a.channels) == (b.rate, b.channels) for a, b in seams),
        sum(
            _PART_NUMBER.findall(_text(a.path)) != _PART_NUMBER.findall(_text(b.path))
            for a, b in seams
        ),
        # Prefer tracks of equal duration, then files that are longer than the next in their track:
        # a recorder's last file is its shortest.
        min(lengths) / max(*lengths, 1),
        sum(a.length > b.length for a, b in seams) - sum(a.length == b.length for a, b in seams),
        all(_words(a.path) == _words(b.path) for a, b in seams),
    )


def _words(path: Path) -> list[str]:
    return re.split(r"\d+", _text(path))


def _text(path: Path) -> str:
    return f"{path.absolute().parent.name}/{path.stem}"


def _proposals(paths: Sequence[Path]) -> list[Grid]:
    rules: list[Callable[[Path], Hashable]] = [
        lambda path: path,
        lambda path: path.stem,
        lambda path: re.sub(r"[-_ ]\d+$", "", _text(path)),  # groups "talk" with "talk_2"
        partial(_without_numbers, places=range(-_MOST_NUMBERS, 0)),
        *(partial(_without_numbers, places=[k]) for k in range(-_MOST_NUMBERS, 0)),
    ]
    if len({path.absolute().parent for path in paths}) > 1:
        rules.append(lambda path: path.absolute().parent)
    found = []
    for rule in rules:
        tracks = defaultdict(list)
        for index, path in enumerate(paths):
            tracks[rule(path)].append(index)
        found.append(tuple(map(tuple, tracks.values())))
    return [
        tracks
        for tracks in dict.fromkeys(found)
        if all(len({_microphone_name(paths[k]) for k in track}) == 1 for track in tracks)
    ]


def _microphone_name(path: Path) -> tuple[str, ...]:
    """The microphone numbers in a path, like the 2 of Tr2."""
    pieces = re.split(r"(\d+)", _text(path))
    pairs = zip(pieces[::2], pieces[1::2], strict=False)
    return tuple(number for before, number in pairs if _MICROPHONE_NUMBER.search(before))


def _without_numbers(path: Path, places: Sequence[int]) -> Hashable:
    """A key for grouping files: the path with some of its numbers removed.

    `places` selects the numbers to remove, where -1 is the last number in the path. A microphone
    number, like the 2 of Tr2, is never removed.
    """
    pieces = re.split(r"(\d+)", _text(path))
    numbers = pieces[1::2]
    kept = [number for k, number in enumerate(numbers, start=-len(numbers)) if k not in places]
    return (*pieces[::2], *kept, _microphone_name(path))
