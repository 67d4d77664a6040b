"""Finding and opening a recording's references."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.files.audio import AudioFile, FileError, audio_files_in, open_audio


def expand(patterns: Sequence[str], recording: Path) -> list[Path]:
    """The `--refs` values for one input: `{dir}` and `{stem}` stand for its folder and name."""
    return [
        Path(recording.stem.join(part.replace("{dir}", str(recording.parent)) for part in pieces))
        for pieces in (pattern.split("{stem}") for pattern in patterns)
    ]


def open_all(places: Sequence[Path]) -> list[AudioFile]:
    """Open files, and the audio files in folders."""
    paths: list[Path] = []
    for place in places:
        found = audio_files_in(place) if place.is_dir() else [place]
        if not found:
            raise FileError(f"{place}: no audio files in this folder. It needs one per source.")
        paths += found
    return [open_audio(path) for path in paths]
