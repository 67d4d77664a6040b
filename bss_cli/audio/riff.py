"""Direct access to WAV chunks, for what libsndfile misreads, fails to report or cannot write."""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import BLOCK

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZES = (0x7FFF_FFFF, 0x7FFF_F000, 0x8000_0000, 0xFFFF_FFFF, 0xFFFF_FFFF_FFFF_FFFF)
"""What recorders and pipes put in a size field before they know the size."""
_MOST_CHUNKS, _MOST_METADATA = 10_000, 1 << 20
_MANY_SAMPLES = 1 << 23


@dataclass(frozen=True)
class Layout:
    """The position and format of the uncompressed samples in a WAV file."""

    rate: int
    channels: int
    width: int  # bytes per sample
    bits: int  # valid bits per sample
    is_float: bool
    extensible: bool
    order: str  # "<" or ">"
    offset: int
    length: int  # samples per channel that are actually present
    damage: str | None  # "unfinished" or "truncated"
    is_bw64: bool

    @property
    def needs_own_reader(self) -> bool:
        """Whether libsndfile would misread the file, so that `raw_blocks` must read it.

        libsndfile trusts the sizes in an unfinished header, reads neither BW64 nor integers wider
        than 32 bits, and guesses how 24-bit samples are aligned in 4 bytes.
        """
        odd_width = not self.is_float and (self.width > 4 or (self.width, self.bits) == (4, 24))
        return odd_width or self.is_bw64 or self.damage == "unfinished"

    @property
    def is_long_and_packed(self) -> bool:
        """Whether this is a 24-bit file long enough for `packed_blocks` to be worth using."""
        return (self.width, self.order) == (3, "<") and self.length * self.channels > _MANY_SAMPLES


def _chunks(file: BinaryIO, order: str, position: int = 12) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, offset and declared size."""
    for _ in range(_MOST_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            return
        name, size = struct.unpack(f"{order}4sI", header)
        yield name, position + 8, size
        position = _after(file, order, position + 8, size)


def _after(file: BinaryIO, order: str, offset: int, size: int) -> int:
    """The file position of the chunk that follows `size` bytes of chunk data at `offset`.

    Data of odd size should be followed by a pad byte, but some writers leave it out.
    """
    file.seek(end := offset + size)
    if size % 2 and re.fullmatch(rb"\w[\w ]{3}....", header := file.read(8), re.S):
        (following,) = struct.unpack(f"{order}I", header[4:])
        return end + int(end + 8 + following > file.seek(0, os.SEEK_END))
    return end + size % 2


def _only_chunks_from(file: BinaryIO, order: str, position: int, end: int) -> bool:
    """Whether the bytes at `position` are metadata rather than more audio."""
    for name, offset, size in _chunks(file, order, position):
        return name[:3] in (b"ID3", b"TAG") or (
            all(32 <= letter < 127 for letter in name) and offset + size <= end + 1
        )
    return True


def metadata(path: Path, wanted: bytes) -> bytes:
    """The contents of the WAV file's chunk named `wanted`; empty if there is no such chunk."""
    if not (layout := wav_layout(path)):
        return b""
    audio = layout.length * layout.width * layout.channels
    with path.open("rb") as file:
        # Search before and after the data chunk separately, since its size is wrong past 4 GB.
        before = takewhile(lambda chunk: chunk[0] != b"data", _chunks(file, layout.order))
        after = _chunks(file, layout.order, _after(file, layout.order, layout.offset, audio))
        sizes = (size for name, _, size in chain(before, after) if name == wanted)
        return file.read(min(next(sizes, 0), _MOST_METADATA))


def append_chunk(path: Path, name: bytes, data: bytes) -> None:
    """Add a chunk to the end of a little-endian WAV or RF64 file."""
    with path.open("rb+") as file:
        is_rf64 = file.read(4) == b"RF64"
        data += b" " * (len(data) % 2)
        file.write(bytes(file.seek(0, os.SEEK_END) % 2))
        file.write(struct.pack("<4sI", name, len(data)) + data)
        size = file.tell() - 8
        file.seek(20 if is_rf64 else 4)
        file.write(struct.pack("<Q" if is_rf64 else "<I", size))


def wav_layout(path: Path) -> Layout | None:
    """The layout of a PCM or float WAV file; None for any other file."""
    with path.open("rb") as file:
        return layout_in(file)


def layout_in(file: BinaryIO) -> Layout | None:
    """Like `wav_layout`, for an open file."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        return None
    order = ">" if head[:4] == b"RIFX" else "<"
    found: dict[bytes, bytes] = {}
    for name, offset, size in _chunks(file, order):  # noqa: B007
        found[name] = file.read(40)
        if name == b"data":
            break
    if b"data" not in found or len(form := found.get(b"fmt ", b"")) < 16:
        return None
    kind, channels, rate, _, block, bits = struct.unpack(f"{order}HHIIHH", form[:16])
    width = -(-bits // 8)
    if channels and block % channels == 0:
        width = max(width, block // channels)
    if extensible := kind == _EXTENSIBLE and len(form) >= 26:
        valid, _, kind = struct.unpack(f"{order}HIH", form[18:26])
        bits = valid or bits
    known = width in {_PCM: (1, 2, 3, 4, 5, 6, 7, 8), _FLOAT: (4, 8)}.get(kind, ())
    if not (known and channels and rate):
        return None

    if size == 0xFFFF_FFFF and len(found.get(b"ds64", b"")) >= 16:
        (size,) = struct.unpack("<Q", found[b"ds64"][8:16])
    damage, present = None, end - offset
    if size > present:
        damage = "unfinished" if size in _UNKNOWN_SIZES else "truncated"
    elif present - size >= width * channels:
        # More bytes follow than the header declares. They may be audio: a recorder that loses power
        # leaves the header's size at zero or out of date.
        following = _after(file, order, offset, size)
        padding = size > 0 and present - size <= 4096
        if not padding and not _only_chunks_from(file, order, following, end):
            damage = "unfinished"
    length = (present if damage else size) // (width * channels)
    return Layout(
        rate,
        channels,
        width,
        bits,
        kind == _FLOAT,
        extensible,
        order,
        offset,
        length,
        damage,
        head[:4] == b"BW64",
    )


def raw_blocks(path: Path, layout: Layout) -> Iterator[Array]:
    """The samples as float32 blocks (sample, channel)."""
    in_low_bytes = _in_low_bytes(path, layout)
    for data in _byte_blocks(path, layout):
        if layout.is_float:
            samples = data.view(f"{layout.order}f{layout.width}")
        elif layout.width == 1:
            samples = (data - 128.0) / 128
        else:
            # Use at most the top four bytes, which already exceed float32's precision.
            rising = data if layout.order == "<" else data[:, ::-1]
            used = rising[:, :3] if in_low_bytes else rising[:, -4:]
            words = np.zeros((len(data), 4), np.uint8)
            words[:, 4 - used.shape[1] :] = used
            samples = words.view("<i4") / 2.0**31
        with np.errstate(over="ignore"):
            block = samples.astype(np.float32).reshape(-1, layout.channels)
        yield block


def packed_blocks(path: Path, layout: Layout) -> Iterator[Array]:
    """Like `raw_blocks`, for packed 24-bit samples. It is several times as fast as libsndfile."""
    with path.open("rb") as file:
        for start in range(0, layout.length, BLOCK):
            # Read each 3-byte sample with the byte before it, as an int32. The right shift then
            # drops that extra byte and keeps the sign.
            file.seek(layout.offset + 3 * start * layout.channels - 1)
            data = file.read(3 * min(BLOCK, layout.length - start) * layout.channels + 1)
            words = np.ndarray(max(len(data) - 1, 0) // 3, "<i4", data, strides=(3,)).copy()
            words >>= 8
            block = words.astype(np.float32)
            block *= 2.0**-23
            yield block.reshape(-1, layout.channels)


def _byte_blocks(path: Path, layout: Layout) -> Iterator[Array]:
    """Yield the audio data as blocks of raw bytes, with one row for each sample of each channel."""
    with path.open("rb") as file:
        file.seek(layout.offset)
        for start in range(0, layout.length, BLOCK):
            size = min(BLOCK, layout.length - start) * layout.channels * layout.width
            yield np.frombuffer(file.read(size), np.uint8).reshape(-1, layout.width)


def _in_low_bytes(path: Path, layout: Layout) -> bool:
    """Whether 24-bit samples occupy the low three bytes of their 4-byte words.

    The standard uses the high bytes, but arecord and others use the low ones. The data shows which:
    an unused low byte is zero, and an unused high byte is zero or the sign extension.
    """
    if layout.is_float or (layout.width, layout.bits) != (4, 24):
        return False
    for data in _byte_blocks(path, layout):
        rising = data if layout.order == "<" else data[:, ::-1]
        if not np.isin(rising[:, 3], (0, 255)).all():
            return False
        if rising[:, 0].any():
            return True
    # The data is inconclusive. Only an extensible header implies the standard alignment.
    return not layout.extensible
