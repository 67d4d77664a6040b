"""Opening the estimates to score: a bss result folder, or audio files from any tool."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bss_cli.audio.reading import AudioFile, FileError, open_audio
from bss_cli.audio.writing import written_by_us
from bss_cli.core.filters import Filters
from bss_cli.evaluation.references import open_all
from bss_cli.result.filter_files import FILTERS_NAME, exact_filters
from bss_cli.result.load import find_report, read_inventory
from bss_cli.result.report import Result

_NO_SOURCES = ("rest", "music", "mixdown", "roomtone", "original")


@dataclass(frozen=True)
class Estimates:
    """Audio files with one estimate per channel, and their filters and report if available."""

    files: list[AudioFile]
    filters: Filters | None
    result: Result | None = None

    @property
    def names(self) -> list[str]:
        """One name per estimate."""
        return [
            f"{file.path}#{channel + 1}" if file.channels > 1 else str(file.path)
            for file in self.files
            for channel in range(file.channels)
        ]


def open_estimates(
    paths: Sequence[Path], truth: Sequence[Path] = (), mixture_name: str | None = None
) -> Estimates:
    """Open the separated audio to score: one bss result folder, or any audio files and folders.

    Inside a folder, the reference files (`truth`) and a mixture called `mixture_name` are skipped.
    """
    folder, is_alone = paths[0], len(paths) == 1
    if is_alone and read_inventory(folder) and (result := find_report(folder)):
        files = [open_audio(folder / source.file) for source in result.sources]
        return Estimates(files, exact_filters(folder), result)
    files = list(filter(_is_estimate, open_all(paths)))
    if not files:
        raise FileError(f"{folder}: filters cannot be scored. Give the separated audio.")
    known = {path.resolve() for path in truth}
    files = [file for file in files if file.path in paths or file.path.resolve() not in known]
    files = [file for file in files if file.path.name != mixture_name] or files
    if not files:
        raise FileError(
            f"{folder}: it holds only the references, and no estimates. Give the separated audio."
        )
    return Estimates(files, exact_filters(folder) if is_alone else None)


def _is_estimate(file: AudioFile) -> bool:
    is_extra = file.path.stem in _NO_SOURCES and written_by_us(file.path)
    return file.path.name != FILTERS_NAME and not is_extra
