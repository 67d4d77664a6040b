"""Writing MP3 files, with LAME through PyAV."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

from bss_cli.audio.writing import SOFTWARE
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, span, with_starts
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.core.dsp.threads import read_ahead
from bss_cli.core.text import one_line

_FOR_MUSIC, _FOR_SPEECH = (
    (192_000, {"compression_level": "5"}),
    (128_000, {"compression_level": "7"}),
)
"""The (bit rate, LAME options) for audio with music, and for speech alone. Speech has two identical
channels, which leaves bits to spare. With spare bits, compression level 7 is twice as fast as the
default of 5, and leaves less coding noise."""
_DELAY = 1105
"""The samples by which LAME and the decoder together delay the audio."""


def encoded_mp3(
    path: Path, stereo: Recording, has_music: bool, tags: Mapping[str, str]
) -> Recording:
    """Return the audio as it sounds after MP3 encoding and decoding.

    The MP3 file at `path` is written while the returned recording is read to its end. It has a
    constant bit rate, 44.1 or 48 kHz and ID3v2.3 tags, which all players accept. The
    single-threaded encoder runs in a background thread.
    """
    stereo = at_rate(stereo, 48_000 if stereo.rate >= 48_000 else 44_100)

    def blocks() -> Iterator[Array]:
        decoded = _decoded(read_ahead(_written_packets(path, stereo, has_music, tags)))
        yield from span(decoded, _DELAY, stereo.length)
        deque(decoded, 0)  # the last packets and the file's header are still to be written

    return replace(stereo, blocks=blocks)


def _written_packets(
    path: Path, stereo: Recording, has_music: bool, tags: Mapping[str, str]
) -> Iterator[list[av.Packet[Any]]]:
    """Encode `stereo` to an MP3 file, and yield the encoded packets as they are written."""
    with path.open("wb") as file, av.open(file, "w", "mp3", {"id3v2_version": "3"}) as container:
        container.metadata.update({key: one_line(text) for key, text in tags.items() if text})
        container.metadata["encoded_by"] = SOFTWARE
        bit_rate, options = _FOR_MUSIC if has_music else _FOR_SPEECH
        stream = container.add_stream("libmp3lame", stereo.rate, dict(options), layout="stereo")
        stream.codec_context.bit_rate = bit_rate
        for frame in chain(read_ahead(_frames(stereo)), [None]):
            container.mux(packets := stream.encode(frame))
            yield packets


def _frames(stereo: Recording) -> Iterator[av.AudioFrame]:
    for start, block in with_starts(filter(len, stereo.blocks())):
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(block.T), "fltp", "stereo")
        frame.rate, frame.pts = stereo.rate, start
        yield frame


def _decoded(groups: Iterable[list[av.Packet[Any]]]) -> Iterator[Array]:
    decoder, samples = av.CodecContext.create("mp3float", "r"), av.AudioFifo()
    for packets in groups:
        for packet in packets:
            for frame in decoder.decode(av.Packet(bytes(packet))):
                samples.write(frame)
        if block := samples.read():
            yield block.to_ndarray().T
