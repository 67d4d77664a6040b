"""Reading audio files as streams of blocks."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bss_cli.audio.bwf import Timecode, read_slate, read_timecode, track_names
from bss_cli.audio.ogg import stored_positions
from bss_cli.audio.riff import Layout, packed_blocks, raw_blocks, wav_layout
from bss_cli.audio.sndfile import open_sound, raw_options
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, checked, pick_channels, resized, span
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import read_ahead
from bss_cli.errors import InputError, Notice

_AUDIO_SUFFIX = re.compile(
    r"\.(wave?|bwf|rf64|bw64|w64|amb|flac|aif[fc]?|og[gav]|opus|mp3|caf|au|wv|aac|ac3|amr|wma"
    r"|m4[abv]|mp4|mov|3gp|mk[av]|web[am]|avi|wmv|mts|m2ts|ts|mxf|flv|mpe?g)",
    re.I,
)
_RAW_SUFFIX = re.compile(r"\.(raw|pcm)", re.I)
_PLAIN = re.compile(r"(WAVE?X?|RF64|W64|AIFF|CAF|RAW) (PCM_\w+|FLOAT|DOUBLE)")
_NAMED_GAPS = 5
_DAMAGES = {
    "truncated": "is truncated",
    "unfinished": "has a header that was never finalised",
    "damaged": "has parts that cannot be decoded",
}


class FileError(InputError):
    """An input error whose message already names its file."""


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Prefix `name` to any `InputError` from the `with` block that does not yet name a file."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{name}: {error}") from None


@dataclass(frozen=True)
class AudioFile(Recording):
    """A recording on disk. If it consists of several files, `path` is that of the first."""

    path: Path
    encoding: str
    notices: tuple[Notice, ...]
    start_seconds: float = 0.0
    """If a video's audio starts after its picture, the seconds of silence inserted before it."""
    stored_at: tuple[int, ...] = ()
    """If an Ogg file's channels were rearranged into WAV's surround order, each channel's original
    index. Otherwise empty."""
    timecode: Timecode | None = None
    slate: dict[str, str] = field(default_factory=dict, compare=False)

    @property
    def is_coded(self) -> bool:
        """Whether the file is compressed, which makes it much slower to read than plain samples."""
        return not _PLAIN.fullmatch(self.encoding)


def open_audio(path: Path, raw: str | None = None) -> AudioFile:
    """Open an audio file and find its true length. `raw` is the format of a headerless file."""
    if not path.is_file():
        cause = "it is not a regular file" if os.path.lexists(path) else "no such file"
        raise FileError(f"{path}: {cause}. Check the path.")
    try:
        layout = wav_layout(path)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}. Check its permissions.") from None
    file = _open_samples(path, layout, raw)
    if not layout:
        return file
    names, timecode = track_names(path, file.channels), read_timecode(path, file.rate)
    return replace(file, names=names, timecode=timecode, slate=read_slate(path))


def _open_samples(path: Path, layout: Layout | None, raw: str | None) -> AudioFile:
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
        if stored_at := () if raw else stored_positions(path, recording.channels):
            recording = pick_channels(recording, stored_at)
        if layout and layout.is_long_and_packed and layout.length == recording.length:
            recording = replace(recording, blocks=lambda: packed_blocks(path, layout))
        damage = layout.damage if layout else "truncated" if is_cut else None
        file = _audio_file(path, recording, encoding, damage)
        if is_cut and encoding.startswith(("FLAC", "OGG")):
            file = _past_gaps(file)
        return replace(file, stored_at=stored_at)
    try:
        return _open_container(path)
    except InputError as error:
        raise FileError(
            f"{path}: not audio that can be read ({error}). Convert it to WAV or FLAC, "
            "or, if it has no header, give its sample format with --raw."
        ) from None


def as_stored(file: AudioFile) -> AudioFile:
    """Put an Ogg file's channels back in the order of the file, undoing the change to WAV order.

    Demixing filters that were saved before bss 1.2 expect the file's order.
    """
    if not file.stored_at:
        return file
    order = [file.stored_at.index(place) for place in range(file.channels)]
    message = (
        f"the channels of {file.path.name} are taken in Ogg's own order, as they were when these "
        "filters or this result were made. Separate it again to get WAV's order."
    )
    notices = (*file.notices, Notice("ogg-order", message))
    return replace(file, **vars(pick_channels(file, order)), notices=notices, stored_at=())


def _past_gaps(file: AudioFile) -> AudioFile:
    """Reopen a damaged file with FFmpeg, which keeps the audio after a gap at its correct time.

    libsndfile would stop at the damage, or close the gap.
    """
    with suppress(InputError):
        other = _open_container(file.path)
        if any(notice.code == "filled-gaps" for notice in other.notices):
            whole = at_rate(other, file.rate)
            return replace(file, length=whole.length, blocks=whole.blocks, notices=other.notices)
    return file


def _open_container(path: Path) -> AudioFile:
    from bss_cli.audio.media import open_media  # PyAV is slow to import

    if not path.stat().st_size:
        raise InputError("it is empty")
    media = open_media(path)
    file = _audio_file(path, media.recording, media.encoding, media.damage)
    notices = [
        Notice("skipped-track", f"audio track {k} of {path.name} is empty or has an unknown codec.")
        for k in media.skipped
    ]
    if gaps := media.gaps:
        times = ", ".join(f"from {start:.3f} to {end:.3f} s" for start, end in gaps[:_NAMED_GAPS])
        if len(gaps) > _NAMED_GAPS:
            times += f", and in {len(gaps) - _NAMED_GAPS} more places"
        message = f"{path.name} lacks audio {times}. Silence was inserted to keep the timing."
        notices.append(Notice("filled-gaps", message))
    file = replace(file, notices=(*file.notices, *notices), start_seconds=media.start)
    return replace(file, names=media.titles, timecode=media.timecode)


def _audio_file(path: Path, raw: Recording, encoding: str, damage: str | None) -> AudioFile:
    def blocks() -> Iterator[Array]:
        read = 0
        with blaming(path):
            for block in read_ahead(checked(resized(span(raw.blocks(), 0, raw.length)), raw.rate)):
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
    """The absolute path with symbolic links resolved. Unlike `resolve`, it tolerates link loops."""
    return Path(os.path.realpath(path))


def natural_order(path: Path) -> list[str]:
    """A sort key that compares runs of digits as numbers."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def digest(paths: Sequence[Path]) -> str:
    """The SHA-256 of the files' concatenated contents."""
    total = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while data := file.read(1 << 20):
                total.update(data)
    return total.hexdigest()
