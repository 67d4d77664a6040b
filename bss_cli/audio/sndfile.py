"""Reading audio with libsndfile, and detecting the files that it would misread."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import soundfile as sf

from bss_cli.audio import ogg
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import BLOCK, Recording
from bss_cli.errors import UsageError

_COMPRESSED = ("FLAC", "OGG")
_SMALL_READ = 4096
"""Samples per read of a compressed file. It is small because a decoding error loses the whole
read."""
UNKNOWN_SIZE = 0x7FFF_0000
"""A size field of at least this value means "unknown", as written by programs that output to a
pipe."""
_SIZE_IN_LOG = re.compile(r"^\s*(?:data|SSND|Data Size|riff)\s*: (\d+) \(should be (\d+)\)", re.M)
_RAW_SUBTYPES = {
    "u8": "PCM_U8",
    "s8": "PCM_S8",
    "mulaw": "ULAW",
    "alaw": "ALAW",
    "s16": "PCM_16",
    "s24": "PCM_24",
    "s32": "PCM_32",
    "f32": "FLOAT",
    "f64": "DOUBLE",
}


def sound_file(path: Path, mode: str = "r", **options: object) -> sf.SoundFile:
    """Open a file with libsndfile, even if its name is not valid Unicode."""
    return sf.SoundFile(os.fsencode(path) if os.name == "posix" else str(path), mode, **options)


def raw_options(raw: str) -> dict[str, Any]:
    """The value of `--raw`, like `s16le,16000,6`, as options of `sound_file`."""
    pattern = r"(u8|s8|mulaw|alaw|(s16|s24|s32|f32|f64)(le|be)),([1-9]\d{0,6}),([1-9]\d{0,2})"
    if not (parts := re.fullmatch(pattern, raw.replace(" ", "").lower())):
        raise UsageError(
            f"--raw {raw}: give FORMAT,RATE,CHANNELS, like s16le,16000,6. The formats are u8, s8, "
            "mulaw, alaw, and s16, s24, s32, f32 or f64 followed by le or be."
        )
    return {
        "format": "RAW",
        "subtype": _RAW_SUBTYPES[parts[2] or parts[1]],
        "endian": {"le": "LITTLE", "be": "BIG"}.get(parts[3], "FILE"),
        "samplerate": int(parts[4]),
        "channels": int(parts[5]),
    }


def open_sound(path: Path, **options: Any) -> tuple[Recording, str, bool] | None:
    """Open a file with libsndfile, and return (recording, encoding name, is truncated).

    Returns None if libsndfile cannot read the file correctly.
    """
    if not options and _is_mpeg(path):
        return None
    try:
        with sound_file(path, **options) as sound:
            kind, subtype, log = sound.format, sound.subtype, sound.extra_info
            rate, channels, declared = sound.samplerate, sound.channels, sound.frames
    except (sf.SoundFileError, TypeError):  # soundfile raises TypeError for a headerless .raw file
        return None
    # libsndfile only estimates an MP3's length, and stops after an Ogg file's first stream.
    if subtype.startswith("MPEG") or (kind == "OGG" and ogg.count_streams(path) > 1):
        return None
    # libsndfile misreads floats as integers in a W64 file with an extensible header.
    is_float = (kind, subtype) == ("W64", "PCM_32") and "IEEE float" in log
    recording = Recording(rate, channels, declared, lambda: _decode(path, is_float, options))
    if kind in _COMPRESSED:  # the true length is known only after decoding
        recording = replace(recording, length=sum(map(len, recording.blocks())))
        is_cut = recording.length < declared < 1 << 62 or ogg.lacks_its_end(path)
    else:
        sizes = [map(int, found) for found in _SIZE_IN_LOG.findall(log)]
        is_cut = any(present + 1 < size < UNKNOWN_SIZE for size, present in sizes)
    return recording, f"{kind} {'FLOAT' if is_float else subtype}", is_cut


def _decode(path: Path, is_float: bool, options: dict[str, Any]) -> Iterator[Array]:
    """Blocks up to the end of the file, or up to the first damage."""
    with sound_file(path, **options) as sound:
        size = BLOCK
        if sound.format in _COMPRESSED:
            # Mark the file as unseekable, or soundfile would seek after every read. Seeking fails
            # in a FLAC file that was written through a pipe.
            size, sound.seekable = _SMALL_READ, lambda: False
        try:
            while len(block := sound.read(size, "int32" if is_float else "float32", True)):
                yield block.view("float32")
        except sf.SoundFileError:
            return


def _is_mpeg(path: Path) -> bool:
    """Whether the file is an MP3. Checked first, since libsndfile's MP3 decoder prints warnings."""
    with path.open("rb") as file:
        head = file.read(3)
    return path.suffix.lower() == ".mp3" and (head == b"ID3" or head[:1] == b"\xff")
