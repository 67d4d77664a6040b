"""Opening the audio of a stored result, and the recording that it was made from."""

from pathlib import Path

from bss_cli.audio.reading import AudioFile, as_stored, check_rates, digest, open_audio
from bss_cli.audio.stack import open_recording
from bss_cli.core.dsp.blocks import Recording, side_by_side
from bss_cli.errors import InputError
from bss_cli.mend.apply import repaired
from bss_cli.mend.passages import without_passages
from bss_cli.result.records import Input
from bss_cli.result.report import Result


def open_sources(folder: Path, result: Result) -> Recording:
    """A result folder's sources as one recording."""
    return side_by_side([open_audio(folder / source.file) for source in result.sources])


def checked_tracks(folder: Path, result: Result) -> list[AudioFile]:
    """Open a result's source files, followed by its residual (`rest`) if it has one.

    Raises InputError if a file's length, sample rate or number of channels has been changed.
    """
    names = [source.file for source in result.sources]
    if (rest := result.audio_name("rest")) in result.files:
        names.append(rest)
    tracks = [open_audio(folder / name) for name in names]
    check_rates(tracks)
    whole = (
        one.length for one in tracks if one.path.stat().st_size == result.files.get(one.path.name)
    )
    length = result.output.samples or next(whole, result.input.samples)
    for track in tracks:
        if (track.channels, track.rate, track.length) != (1, result.input.rate, length):
            raise InputError(
                f"{track.path} was cut or converted, and no longer fits the turns and the other "
                "files. Restore it, or separate again. To remove a passage, use bss revise --cut."
            )
    return tracks


def open_images(folder: Path, result: Result) -> list[AudioFile]:
    """A result folder's source images, if it has any."""
    return [open_audio(folder / name) for name in result.images.files] if result.images else []


def open_extra(folder: Path, result: Result, stem: str) -> AudioFile | None:
    """Open a result's residual track (`stem` "rest") or music track ("music"); None if absent."""
    path = folder / result.audio_name(stem)
    return open_audio(path) if path.exists() else None


def open_input(facts: Input) -> AudioFile | None:
    """Open the recording that a result was made from; None if it is missing or has changed."""
    paths = list(map(Path, facts.files))
    if not paths or not all(map(Path.is_file, paths)) or digest(paths) != facts.sha256:
        return None
    recorders = tuple(tuple(number - 1 for number in parts) for parts in facts.joined)
    return in_order_of(facts, open_recording(paths, facts.raw, recorders, facts.rate))


def open_mended(result: Result, recording: AudioFile | None) -> Recording | None:
    """Apply the result's repairs, cuts and mutes to the recording returned by `open_input`."""
    if not recording:
        return None
    silent, cuts = result.removed_spans("muted", "deleted"), result.removed_spans("cut")
    return without_passages(repaired(recording, result.input.repairs), silent, cuts)


def in_order_of(facts: Input, file: AudioFile) -> AudioFile:
    """Give `file` the channel order that was used for the result's input, described by `facts`.

    This matters only for Ogg files, whose channels early releases did not reorder to WAV order.
    """
    return file if facts.wav_order else as_stored(file)
