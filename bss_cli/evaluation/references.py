"""Finding and opening a recording's references."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.reading import AudioFile, FileError, audio_files_in, open_audio
from bss_cli.evaluation.mixture import find_mixture


def expand(patterns: Sequence[str], recording: Path) -> list[Path]:
    """Expand path patterns, replacing `{dir}` and `{stem}` with the recording's folder and name."""
    return [
        Path(recording.stem.join(part.replace("{dir}", str(recording.parent)) for part in pieces))
        for pieces in (pattern.split("{stem}") for pattern in patterns)
    ]


def open_all(given: Sequence[Path]) -> list[AudioFile]:
    """Open files, and the audio files in folders."""
    paths: list[Path] = []
    for path in given:
        found = audio_files_in(path) if path.is_dir() else [path]
        if not found:
            raise FileError(f"{path}: no audio files in this folder. It needs one per source.")
        paths += found
    return [open_audio(path) for path in paths]


def without_mixture(
    references: list[AudioFile],
) -> tuple[list[AudioFile], AudioFile | None, list[str]]:
    """Remove a reference that is the sum of the others, if there is one.

    Returns the remaining references, the removed mixture or None, and notes for the user.
    """
    if len({file.rate for file in references}) > 1 or (k := find_mixture(references)) is None:
        return references, None, []
    note = (
        f"{references[k].path} is the sum of the other references, so it is taken as the mixture."
    )
    return references[:k] + references[k + 1 :], references[k], [note]
