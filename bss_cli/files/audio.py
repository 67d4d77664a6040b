"""Reading audio files as streams of blocks."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, checked, resized, side_by_side, span
from bss_cli.dsp.resampling import at_rate
from bss_cli.errors import InputError, Notice
from bss_cli.files.riff import raw_blocks, wav_layout
from bss_cli.files.sndfile import open_sound, raw_options

_AUDIO_SUFFIX = re.compile(
    r"\.(wave?|bwf|rf64|bw64|w64|amb|flac|aif[fc]?|og[gav]|opus|mp3|caf|au|wv|aac|ac3|amr|wma"
    r"|m4[abv]|mp4|mov|3gp|mk[av]|web[am]|avi|mts)",
    re.I,
)
_RAW_SUFFIX = re.compile(r"\.(raw|pcm)", re.I)
_DAMAGES = {
    "truncated": "is truncated",
    "unfinished": "has a header that was never finalised",
    "damaged": "has parts that cannot be decoded",
}


class FileError(InputError):
    """An input error whose message already names its file."""


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Put a file's name before the input errors of a block that name none."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{name}: {error}") from None


@dataclass(frozen=True)
class AudioFile(Recording):
    """A recording on disk: one file, or one per microphone under the first one's path."""

    path: Path
    encoding: str
    notices: tuple[Notice, ...]


def open_audio(path: Path, raw: str | None = None) -> AudioFile:
    """Find out how much audio a file really holds. `raw` describes one that has no header."""
    if not path.is_file():
        cause = "it is not a regular file" if os.path.lexists(path) else "no such file"
        raise FileError(f"{path}: {cause}. Check the path.")
    try:
        layout = wav_layout(path)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}. Check its permissions.") from None
    if layout and layout.needs_own_reader and not raw:
        own = Recording(
            layout.rate, layout.channels, layout.length, lambda: raw_blocks(path, layout)
        )
        encoding = f"WAV {'FLOAT' if layout.is_float else 'PCM'}_{layout.bits}"
        return _audio_file(path, own, encoding, layout.damage)
    if raw and layout:
        raise FileError(f"{path}: it is a WAV file, with a header. Leave out --raw.")
    if sound := open_sound(path, **raw_options(raw) if raw else {}):
        recording, encoding, is_cut = sound
        damage = layout.damage if layout else "truncated" if is_cut else None
        return _audio_file(path, recording, encoding, damage)
    return _open_container(path)


def _open_container(path: Path) -> AudioFile:
    from bss_cli.files.media import open_media  # PyAV is slow to import

    try:
        if not path.stat().st_size:
            raise InputError("it is empty")
        media = open_media(path)
    except InputError as error:
        raise FileError(
            f"{path}: not audio that can be read ({error}). Convert it to WAV or FLAC, "
            "or describe samples without a header with --raw."
        ) from None
    file = _audio_file(path, media.recording, media.encoding, media.damage)
    skipped = [
        Notice("skipped-track", f"audio track {number} of {path.name} has an unknown codec.")
        for number in media.skipped
    ]
    return replace(file, notices=(*file.notices, *skipped))


def _audio_file(path: Path, raw: Recording, encoding: str, damage: str | None) -> AudioFile:
    def blocks() -> Iterator[Array]:
        read = 0
        with blaming(path):
            for block in checked(resized(span(raw.blocks(), 0, raw.length)), raw.rate):
                read += len(block)
                yield block
            if read < raw.length:
                raise InputError("it could not be read to its end. Is it still being changed?")

    notices = []
    if damage:
        seconds = raw.length / raw.rate
        message = f"{path.name} {_DAMAGES[damage]}; using the {seconds:.2f} s that are there."
        notices.append(Notice(f"{damage}-file", message))
    return AudioFile(raw.rate, raw.channels, raw.length, blocks, path, encoding, tuple(notices))


def open_stack(paths: Sequence[Path], raw: str | None = None) -> AudioFile:
    """One file, or one per microphone, as one recording."""
    files = [open_audio(path, raw) for path in paths]
    if len(files) == 1:
        return files[0]
    rate, notices = files[0].rate, [notice for file in files for notice in file.notices]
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
    own = tuple(track.length for track in tracks for _ in range(track.channels))
    stacked = replace(side_by_side(tracks, max(lengths)), lengths=own)
    return replace(files[0], **vars(stacked), notices=tuple(notices))


def check_rates(files: Sequence[AudioFile]) -> None:
    """Refuse files whose sample rates differ."""
    for file in files[1:]:
        if file.rate != files[0].rate:
            raise FileError(
                f"{file.path} is at {file.rate} Hz, but {files[0].path} is at {files[0].rate} Hz. "
                "Resample one of them."
            )


def audio_files_in(folder: Path, is_raw: bool = False) -> list[Path]:
    """The visible audio files directly in a folder, with `2` sorted before `10`."""
    suffix = _RAW_SUFFIX if is_raw else _AUDIO_SUFFIX
    named = (path for path in folder.iterdir() if suffix.fullmatch(path.suffix))
    visible = (path for path in named if not path.name.startswith(".") and not path.is_dir())
    return sorted(visible, key=natural_order)


def real_path(path: Path) -> Path:
    """The absolute path without symbolic links; unlike `resolve`, it bears a loop of them."""
    return Path(os.path.realpath(path))


def natural_order(path: Path) -> list[str]:
    """A sort key that compares runs of digits as numbers."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def digest(paths: Sequence[Path]) -> str:
    """The SHA-256 of the files' bytes, end to end."""
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while data := file.read(1 << 20):
                total.update(data)
    return total.hexdigest()
