"""Finding and opening a recording's references."""

from collections.abc import Sequence
from pathlib import Path

from bss_cli.audio.reading import AudioFile, FileError, audio_files_in, open_audio
from bss_cli.evaluation.mixture import find_mixture


def expand(patterns: Sequence[str], recording: Path) -> list[Path]:
    """The paths for one input: `{dir}` and `{stem}` stand for its folder and name."""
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
    """The true sources, the one that is their sum if there is one, and a note of that."""
    if len({file.rate for file in references}) > 1 or (k := find_mixture(references)) is None:
        return references, None, []
    note = (
        f"{references[k].path} is the sum of the other references, so it is taken as the mixture."
    )
    return references[:k] + references[k + 1 :], references[k], [note]
