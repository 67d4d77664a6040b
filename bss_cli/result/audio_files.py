"""Reading back what is to be scored: a result folder, or any tool's audio files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bss_cli.audio.reading import AudioFile, FileError, as_stored, digest, open_audio
from bss_cli.audio.stack import open_recording
from bss_cli.audio.writing import written_by_us
from bss_cli.core.dsp.blocks import Recording, side_by_side
from bss_cli.core.separator import Separator
from bss_cli.core.turns import Turn
from bss_cli.evaluation.references import open_all
from bss_cli.evaluation.scores import score
from bss_cli.exports.rttm import TURNS_NAME, read_rttm
from bss_cli.mend.apply import like_mixture, repaired
from bss_cli.result import FORMAT_VERSION
from bss_cli.result.filter_files import FILTERS_NAME, exact_filters
from bss_cli.result.report import (
    REPORT_NAME,
    Report,
    read_report,
    source_microphones,
    stored_repairs,
)

_NO_SOURCES = ("rest", "music", "mixdown", "roomtone", "original")


@dataclass(frozen=True)
class Estimates:
    """Files whose every channel is one estimate, and what is known of their origin."""

    files: list[AudioFile]
    report: Report = field(default_factory=dict)
    separator: Separator | None = None
    mixture: AudioFile | None = None

    @property
    def names(self) -> list[str]:
        """One name per estimate."""
        return [
            f"{file.path}#{channel + 1}" if file.channels > 1 else str(file.path)
            for file in self.files
            for channel in range(file.channels)
        ]


def result_report(folder: Path) -> Report:
    """The report of a folder that must be a result."""
    if not (report := read_report(folder)):
        inner = [path for path in sorted(folder.glob("*")) if read_report(path)]
        example = inner[0] if inner else Path("separated", "talk")
        raise FileError(
            f"{folder}: not a result folder. Give one with a {REPORT_NAME}, like {example}."
        )
    _check_version(folder, report)
    return report


def damaged_report(folder: Path) -> FileError:
    """The error for a result whose report lacks a field, or has one of the wrong type."""
    return FileError(f"{folder / REPORT_NAME}: it is damaged. Separate it again.")


def _check_version(folder: Path, report: Report) -> None:
    if report["format_version"] not in range(FORMAT_VERSION + 1):
        raise FileError(f"{folder}: written by a newer bss. Upgrade to read it.")


def open_sources(folder: Path, report: Report) -> Recording:
    """A result folder's sources as one recording."""
    return side_by_side([open_audio(folder / entry["file"]) for entry in report["sources"]])


def open_images(folder: Path, report: Report) -> list[AudioFile]:
    """A result folder's images, if it has any."""
    return [open_audio(folder / Path(x).name) for x in report.get("images", {}).get("files", ())]


def stored_turns(folder: Path, report: Report) -> list[Turn]:
    """A result folder's turns, with the labels that they were given under, if any."""
    names = [Path(report["input"]["path"]).stem]
    labels = {Path(entry["file"]).stem: entry.get("label") for entry in report["sources"]}
    turns = read_rttm(folder / TURNS_NAME, names, report["input"]["seconds"])
    return [turn._replace(speaker=labels.get(turn.speaker) or turn.speaker) for turn in turns]


def _is_estimate(file: AudioFile) -> bool:
    is_extra = file.path.stem in _NO_SOURCES and written_by_us(file.path)
    return file.path.name != FILTERS_NAME and not is_extra


def open_estimates(paths: Sequence[Path], mixture_name: str | None = None) -> Estimates:
    """One result folder with all that it knows, or else plain files and folders.

    A file that is named as the references' mixture is no estimate.
    """
    folder = paths[0]
    if len(paths) > 1 or not (report := read_report(folder)):
        files = [file for file in open_all(paths) if _is_estimate(file)]
        files = [file for file in files if file.path.name != mixture_name] or files
        if not files:
            raise FileError(f"{folder}: filters are no estimates. Give the separated audio.")
        return Estimates(files, separator=exact_filters(folder) if len(paths) == 1 else None)
    try:
        _check_version(folder, report)
        files = [open_audio(folder / entry["file"]) for entry in report["sources"]]
        mixture = open_mixture(report)
    except (KeyError, TypeError):
        raise FileError(
            f"{folder / REPORT_NAME}: it is damaged. Give the source files instead of the folder."
        ) from None
    return Estimates(files, report, exact_filters(folder), mixture)


def open_mixture(report: Report) -> AudioFile | None:
    """A result's input, if that is still there and unchanged."""
    facts = report["input"]
    paths = [Path(name) for name in facts["files"]]
    if not paths or not all(map(Path.is_file, paths)) or digest(paths) != facts["sha256"]:
        return None
    tracks = tuple(tuple(number - 1 for number in track) for track in facts.get("joined", ()))
    return in_order_of(report, open_recording(paths, facts.get("raw"), tracks))


def open_mended(report: Report) -> Recording | None:
    """The same with its repairs."""
    mixture = open_mixture(report)
    return mixture and repaired(mixture, stored_repairs(report))


def in_order_of(report: Report, file: AudioFile) -> AudioFile:
    """A mixture or reference with its channels numbered as a result's report numbers them."""
    return as_stored(file) if report and not report["input"].get("wav_order") else file


def score_result(
    report: Report,
    files: Sequence[Recording],
    references: Sequence[Recording],
    mixture: Recording | None,
    separator: Separator | None,
    images: Sequence[Recording] = (),
) -> Report:
    """Scores, with the references and the mixture mended as the report's input was."""
    repairs = stored_repairs(report) if report else []
    channels = report.get("input", {}).get("channels")
    truth = [like_mixture(image, channels, repairs) for image in references]
    heard, size = mixture and like_mixture(mixture, channels, repairs), report.get("stft", {})
    used = [number - 1 for number in report["images"]["channels"]] if images else []
    microphones = source_microphones(report)
    return score(files, truth, heard, separator, microphones, size.get("dft_size"), images, used)
