"""What a broadcast WAV file (BWF) says of its place in time."""

import struct
from pathlib import Path

from bss_cli.files.riff import metadata

_TIME_REFERENCE = 338
"""Its offset in the `bext` chunk, after EBU Tech 3285."""


def time_reference(path: Path) -> int | None:
    """The first sample's time in samples since midnight, if the file has one."""
    data = metadata(path, b"bext")
    if len(data) < _TIME_REFERENCE + 8:
        return None
    return int(struct.unpack_from("<Q", data, _TIME_REFERENCE)[0])
