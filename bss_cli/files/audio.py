"""Reading audio files as streams of blocks."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import soundfile as sf

from bss_cli.dsp import Array
from bss_cli.dsp.blocks import BLOCK, Recording, checked, resized, side_by_side, span
from bss_cli.dsp.resampling import at_rate
from bss_cli.errors import InputError, Notice
from bss_cli.files.riff import is_truncated_aiff, raw_blocks, wav_layout

_AUDIO_SUFFIX = re.compile(r"\.(wave?|bwf|rf64|w64|flac|aif[fc]?|og[ga]|opus|mp3|caf|au)", re.I)
_COMPRESSED = ("FLAC", "OGG", "MP3")
_SMALL_READ = 4096
"""A decoder that meets damage loses the whole read, so compressed files are read in small ones."""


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


def open_audio(path: Path) -> AudioFile:
    """Read a file's header, and find out how much audio is really there."""
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "no such file"
        raise FileError(f"{path}: {cause}. Check the path.")
    try:
        layout = wav_layout(path)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}. Check its permissions.") from None
    if layout and layout.needs_own_reader:
        raw = Recording(
            layout.rate, layout.channels, layout.length, lambda: raw_blocks(path, layout)
        )
        encoding = f"WAV {'FLOAT' if layout.is_float else 'PCM'}_{layout.bits}"
        return _audio_file(path, raw, encoding, layout.damage)

    try:
        with sound_file(path) as sound:
            encoding = f"{sound.format} {sound.subtype}"
            raw = Recording(sound.samplerate, sound.channels, sound.frames, lambda: _decode(path))
    except (sf.SoundFileError, TypeError) as error:  # TypeError: a headerless .raw
        cause = (
            getattr(error, "error_string", "no header") if path.stat().st_size else "it is empty"
        )
        raise FileError(
            f"{path}: not audio that can be read ({cause.rstrip('.')}). "
            "Convert it to WAV or FLAC, with ffmpeg for example."
        ) from None
    if encoding.startswith(_COMPRESSED):
        # Only decoding tells their length for sure. An MP3's header may just estimate it.
        declared, raw = raw.length, replace(raw, length=sum(map(len, raw.blocks())))
        cut = raw.length < declared * (0.98 if encoding.startswith("MP3") else 1) or _open_ogg(path)
    else:
        cut = is_truncated_aiff(path)
    return _audio_file(
        path, raw, encoding, layout.damage if layout else "truncated" if cut else None
    )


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
        cause = "is truncated" if damage == "truncated" else "has a header that was never finalised"
        message = f"{path.name} {cause}; using the {raw.length / raw.rate:.2f} s that are there."
        notices.append(Notice(f"{damage}-file", message))
    return AudioFile(raw.rate, raw.channels, raw.length, blocks, path, encoding, tuple(notices))


def open_stack(paths: Sequence[Path]) -> AudioFile:
    """One file, or one per microphone, as one recording."""
    files = [open_audio(path) for path in paths]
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


def audio_files_in(folder: Path) -> list[Path]:
    """The visible audio files directly in a folder, with `2` sorted before `10`."""
    found = (path for path in folder.iterdir() if is_audio_name(path) and not path.is_dir())
    return sorted(found, key=natural_order)


def is_audio_name(path: Path) -> bool:
    """Whether the name is that of a visible audio file."""
    return bool(_AUDIO_SUFFIX.fullmatch(path.suffix)) and not path.name.startswith(".")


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


def sound_file(path: Path, mode: str = "r", **options: object) -> sf.SoundFile:
    """Open a file with libsndfile, whatever bytes its name holds."""
    return sf.SoundFile(os.fsencode(path) if os.name == "posix" else str(path), mode, **options)


def _decode(path: Path) -> Iterator[Array]:
    """Blocks up to the end of the file, or up to the first damage."""
    with sound_file(path) as sound:
        compressed = sound.format in _COMPRESSED
        if compressed:
            # Otherwise soundfile seeks after every read, which restarts an MP3 decoder audibly.
            sound.seekable = lambda: False
        size = _SMALL_READ if compressed else BLOCK
        try:
            while len(block := sound.read(size, "float32", always_2d=True)):
                yield block
        except sf.SoundFileError:
            return


def _open_ogg(path: Path) -> bool:
    """Whether an Ogg file lacks the page that ends its stream."""
    with path.open("rb") as file:
        if file.read(4) != b"OggS":
            return False
        file.seek(max(0, path.stat().st_size - 65_536))
        _, _, last_page = file.read().rpartition(b"OggS")
    return len(last_page) < 2 or not last_page[1] & 4
