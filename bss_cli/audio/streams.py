"""Reading and writing interleaved samples on a pipe, raw or with a WAV header."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import soundfile as sf

from bss_cli.audio.riff import layout_in
from bss_cli.audio.sndfile import UNKNOWN_SIZE, raw_options
from bss_cli.core.dsp import Array
from bss_cli.errors import InputError

_WIDTHS = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_MOST_HEADER_BYTES = 1 << 20
_RAW_REMEDY = "For samples without a header, add --raw, like --raw s16le,16000,2."


@dataclass(frozen=True)
class Stream:
    """How a stream's samples are coded, in soundfile's terms."""

    rate: int
    channels: int
    subtype: str
    endian: str
    length: int | None = None  # in frames, if the header gives it

    @property
    def width(self) -> int:
        """The bytes in one sample."""
        return _WIDTHS.get(self.subtype, 1)

    @property
    def is_float(self) -> bool:
        """Whether the samples are floating point, and so may exceed full scale."""
        return self.subtype in ("FLOAT", "DOUBLE")

    def blocks(self, file: BinaryIO, size: int) -> Iterator[Array]:
        """Read the stream as blocks (sample, channel) of `size` samples per channel.

        Trailing bytes that do not make a whole sample for every channel are dropped.
        """
        frame, left = self.width * self.channels, np.inf if self.length is None else self.length
        coding = {"format": "RAW", "subtype": self.subtype, "endian": self.endian}
        shape = {"samplerate": self.rate, "channels": self.channels, "always_2d": True}
        while len(data := file.read(frame * int(min(size, left)))) >= frame:
            left -= len(data) // frame
            yield sf.read(io.BytesIO(data), dtype="float32", **shape, **coding)[0]

    def encoded(self, block: Array) -> bytes:
        """Encode a block in the stream's format. Integer formats clip at full scale."""
        if self.subtype.startswith("PCM"):  # round to nearest here, as libsndfile rounds down
            block = np.round(block.astype(float) * 256**self.width / 2) * 2 / 256**self.width
        samples, data = block if self.is_float else np.clip(block, -1, 1), io.BytesIO()
        sf.write(data, samples, self.rate, self.subtype, self.endian, "RAW")
        return data.getvalue()

    def wav_header(self) -> bytes:
        """A WAV header. An unknown length is written as the maximum, as players expect."""
        frame, most = self.width * self.channels, 0xFFFF_FFFF
        size = most if self.length is None else min(self.length * frame, most)
        form = 3 if self.is_float else 1, self.channels, self.rate, self.rate * frame, frame
        fields = b"RIFF", min(size + 36, most), b"WAVEfmt ", 16, *form, 8 * self.width
        return struct.pack("<4sI8sIHHIIHH4sI", *fields, b"data", size)


def raw_stream(raw: str) -> Stream:
    """Parse a `--raw` value, like `s16le,16000,6`, into the format of a headerless stream."""
    options = raw_options(raw)
    return Stream(*(options[key] for key in ("samplerate", "channels", "subtype", "endian")))


def wav_stream(file: BinaryIO) -> Stream | None:
    """Read a WAV header, stopping before the first sample. None if the stream is empty."""
    if not (header := file.read(12)):
        return None
    if header[:4] not in (b"RIFF", b"RF64") or header[8:] != b"WAVE":
        raise InputError(f"standard input is not a WAV stream. {_RAW_REMEDY}")
    while len(chunk := file.read(8)) == 8:
        header, size = header + chunk, int.from_bytes(chunk[4:], "little")
        if chunk[:4] == b"data" or len(header) + size > _MOST_HEADER_BYTES:
            break
        header += file.read(size + size % 2)
    layout = layout_in(io.BytesIO(header))
    if not layout or (layout.width > 4 and not layout.is_float):
        raise InputError(f"standard input is not PCM or float, or its header is cut. {_RAW_REMEDY}")
    if (layout.width, layout.bits, layout.extensible) == (4, 24, False):
        raise InputError(
            "standard input has 24-bit samples in 4 bytes, and does not say how they are aligned. "
            "Record with -f S32_LE or -f S24_3LE."
        )
    is_known, bits = 0 < size < UNKNOWN_SIZE, 8 * layout.width
    whole = "PCM_U8" if bits == 8 else f"PCM_{bits}"
    subtype = ("FLOAT" if bits == 32 else "DOUBLE") if layout.is_float else whole
    length = size // (layout.width * layout.channels) if is_known else None
    return Stream(layout.rate, layout.channels, subtype, "LITTLE", length)
