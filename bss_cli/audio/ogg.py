"""Facts about an Ogg file that libsndfile does not report, read directly from its pages."""

import mmap
import re
from pathlib import Path

_STORED_AT = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
"""Maps a channel count to a reordering: entry k is the index, in a Vorbis or Opus file, of WAV's
channel k. Unlike WAV, these codecs store the centre channel second and the LFE last."""


def stored_positions(path: Path, channels: int) -> tuple[int, ...]:
    """The reordering from an Ogg file's surround channel order to WAV's; empty if none is needed.

    Entry k is the index in the file of WAV's channel k.
    """
    with path.open("rb") as file:
        head = file.read(512)
    # In Opus, only channel mapping family 1 assigns channels to loudspeakers.
    is_surround = re.search(rb"\x01vorbis|OpusHead.{10}\x01", head, re.S)
    return _STORED_AT.get(channels, ()) if head.startswith(b"OggS") and is_surround else ()


def count_streams(path: Path) -> int:
    """The number of logical streams in an Ogg file, counted by their first pages."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return len(re.findall(b"OggS\0\2", data))


def lacks_its_end(path: Path) -> bool:
    """Whether an Ogg file lacks the page that ends its stream."""
    with path.open("rb") as file:
        if file.read(4) != b"OggS":
            return False
        file.seek(max(0, path.stat().st_size - 65_536))
        _, _, last_page = file.read().rpartition(b"OggS")
    return len(last_page) < 2 or not last_page[1] & 4
