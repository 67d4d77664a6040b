"""Opening the audio of a stored result, and the recording that it was made from."""

from pathlib import Path

from bss_cli.audio.reading import AudioFile, as_stored, digest, open_audio
from bss_cli.audio.stack import open_recording
from bss_cli.core.dsp.blocks import Recording, side_by_side
from bss_cli.mend.apply import repaired
from bss_cli.result.records import Input
from bss_cli.result.report import Result


def open_sources(folder: Path, result: Result) -> Recording:
    """A result folder's sources as one recording."""
    return side_by_side([open_audio(folder / source.file) for source in result.sources])


def open_images(folder: Path, result: Result) -> list[AudioFile]:
    """A result folder's source images, if it has any."""
    return [open_audio(folder / name) for name in result.images.files] if result.images else []


def open_extra(folder: Path, result: Result, stem: str) -> AudioFile | None:
    """A result folder's `rest` or `music`, if it has that file."""
    path = folder / result.audio_name(stem)
    return open_audio(path) if path.exists() else None


def open_input(facts: Input) -> AudioFile | None:
    """A result's input, if that is still there and unchanged."""
    paths = list(map(Path, facts.files))
    if not paths or not all(map(Path.is_file, paths)) or digest(paths) != facts.sha256:
        return None
    recorders = tuple(tuple(number - 1 for number in parts) for parts in facts.joined)
    return in_order_of(facts, open_recording(paths, facts.raw, recorders, facts.rate))


def open_mended(facts: Input) -> Recording | None:
    """The same with its repairs."""
    recording = open_input(facts)
    return recording and repaired(recording, facts.repairs)


def in_order_of(facts: Input, file: AudioFile) -> AudioFile:
    """A mixture or reference with its channels in the order that a result's input had."""
    return file if facts.wav_order else as_stored(file)
