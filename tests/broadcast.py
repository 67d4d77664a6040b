"""WAV files as a field recorder writes them."""

import struct
from pathlib import Path


def as_bwf(path, samples, names=(), frame_rate=None):
    """Give a WAV file a time reference unless that is None, and iXML if there is more."""
    chunks = b""
    if samples is not None:
        chunks += b"bext" + struct.pack(
            "<I320x10s8sQ256x", 602, b"2026:05:31", b"14.03.00", samples
        )
    if names or frame_rate:
        # The list is in another order than the channels, and the inputs have other numbers.
        tracks = [
            f"<TRACK><CHANNEL_INDEX>{k + 2}</CHANNEL_INDEX><INTERLEAVE_INDEX>{k}</INTERLEAVE_INDEX>"
            f"<NAME>{name}</NAME></TRACK>"
            for k, name in enumerate(names, start=1)
        ]
        speed = f"<TIMECODE_RATE>{frame_rate}</TIMECODE_RATE><TIMECODE_FLAG>DF</TIMECODE_FLAG>"
        listed = "".join(tracks[::-1])
        xml = f"<BWFXML><SPEED>{speed}</SPEED><TRACK_LIST>{listed}</TRACK_LIST></BWFXML>"
        data = xml.encode() + bytes(len(xml.encode()) % 2)
        chunks += b"iXML" + struct.pack("<I", len(data)) + data
    data = Path(path).read_bytes()
    data += bytes(len(data) % 2) + chunks
    Path(path).write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    return path
