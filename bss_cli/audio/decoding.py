"""Opening a container with PyAV, and decoding an audio track with its gaps filled by silence."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import av
import numpy as np

from bss_cli.audio.timestamps import find_gaps
from bss_cli.core import limits
from bss_cli.core.dsp import Array
from bss_cli.core.dsp.blocks import Recording, silence
from bss_cli.errors import InputError

_FORMATS = (
    "mov,matroska,ogg,mp3,aac,flac,wav,w64,caf,aiff,au,asf,avi,mpegts,mpeg,mxf,flv,amr,wv,ac3,eac3"
)
"""The allowed container formats. Playlists are excluded, since they can name other files or
URLs."""
_KEPT_SAMPLES = 1 << 24
"""A track with at most this many samples, over all channels, is kept in memory after decoding."""
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
"""Metadata tags found between concatenated MP3 files. They do not count as decoding failures."""
_BAD_TEXT = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
"""The option that makes PyAV 18 accept metadata that is not UTF-8. It is empty for later versions
of PyAV, which accept such metadata by default."""


@dataclass(frozen=True)
class Track:
    """One audio track, with silence in its gaps."""

    recording: Recording
    start: float  # the track's first timestamp in the container, in seconds
    gaps: list[tuple[float, float]]  # start and end, in seconds from the track's start
    failures: int  # packets that could not be decoded
    is_cut: bool  # whether the file ends inside a packet


@contextmanager
def open_container(path: Path) -> Iterator[Any]:
    """Open a media file with PyAV, forbidding FFmpeg to open any other file or URL."""

    def refuse(name: str, *_: object) -> NoReturn:
        raise InputError("it refers to other files")

    options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
    try:
        with (
            path.open("rb") as file,
            av.open(file, "r", container_options=options, io_open=refuse, **_BAD_TEXT) as container,
        ):
            yield container
    except (av.FFmpegError, OSError) as error:
        raise InputError((error.strerror or "it is damaged").rstrip(".")) from None


def open_track(path: Path, track: int) -> Track | None:
    """Decode a whole track, the only reliable way to find its length. None if it is empty."""
    kept: list[Array] = []
    times, sizes = [], []
    first, start, length, failures, tag_seconds, is_cut = None, None, 0, 0, 0.0, False
    for frame in _frames(path, track):
        if isinstance(frame, av.Packet):
            if bytes(frame).startswith(_TAGS):
                tag_seconds += float((frame.duration or 0) * frame.time_base)
                continue
            failures, is_cut = failures + (not frame.is_corrupt), frame.is_corrupt
            if first is None and start is None and frame.pts is not None:
                start = float(frame.pts * frame.time_base)
            continue
        first, is_cut = first or frame, False
        rate, channels = first.sample_rate, first.layout.nb_channels
        if (frame.sample_rate, frame.layout.nb_channels) != (rate, channels):
            raise InputError(
                f"at {length / rate:.2f} s it changes from {channels} channels at {rate} Hz to "
                f"{frame.layout.nb_channels} at {frame.sample_rate} Hz"
            )
        times.append(np.nan if frame.time is None else frame.time - tag_seconds)
        sizes.append(frame.samples)
        length += frame.samples
        if length * channels <= _KEPT_SAMPLES:
            kept.append(_samples(frame))
        else:
            kept.clear()
    if first is None:
        return None

    gaps = find_gaps(np.array(times), np.array(sizes), rate, float(first.time_base or 0))
    if start is None or (first.time or 0.0) <= start:
        start = first.time or 0.0
    else:  # the first packets were lost
        gaps = {0: round((first.time - start) * rate)} | gaps
    check_silence([gap / rate for gap in gaps.values()], length / rate)

    def blocks() -> Iterator[Array]:
        frames = (one for one in _frames(path, track) if not isinstance(one, av.Packet))
        for number, block in enumerate(kept or map(_samples, frames)):
            yield from silence(gaps.get(number, 0), channels)
            yield block

    recording = Recording(rate, channels, length + sum(gaps.values()), blocks)
    missing = np.array(list(gaps.values()), int)
    ends = (np.cumsum(sizes) - sizes)[list(gaps)] + np.cumsum(missing)
    spans = [(a / rate, b / rate) for a, b in zip(ends - missing, ends, strict=True)]
    return Track(recording, start, spans, failures, is_cut)


def check_silence(gaps: list[float], recorded: float) -> None:
    """Raise an error if a track's timestamp gaps are implausibly long.

    `gaps` holds the length of each gap, and `recorded` the length of the real audio, in seconds.
    """
    is_sparse = sum(gaps) > max(limits.GAP_SECONDS / 6, limits.GAP_RATIO * recorded)
    if is_sparse or max(gaps, default=0) > limits.GAP_SECONDS:
        raise InputError(
            f"its timestamps jump by {sum(gaps):.0f} s, beside {recorded:.0f} s of audio"
        )


def _frames(path: Path, track: int) -> Iterator[Any]:
    """Yield a track's decoded frames. A corrupt or undecodable packet is also yielded, as is."""
    with open_container(path) as container:
        packets = container.demux(container.streams.audio[track])
        while True:
            try:
                packet = next(packets)
            except (StopIteration, av.FFmpegError, IndexError):
                # PyAV raises IndexError if a new stream appears partway through the file.
                return
            try:
                yield from packet.decode()
                if packet.is_corrupt:
                    yield packet
            except av.FFmpegError:
                yield packet


def _samples(frame: Any) -> Array:
    """Convert a decoded frame to float32 samples (sample, channel), with full scale at 1."""
    kind = np.dtype(av.audio.frame.format_dtypes[frame.format.name])
    channels = frame.layout.nb_channels
    if frame.format.is_planar:
        values = np.stack([np.frombuffer(one, kind, frame.samples) for one in frame.planes], axis=1)
    else:
        values = np.frombuffer(frame.planes[0], kind, frame.samples * channels).reshape(
            -1, channels
        )
    if kind.kind == "f":
        return np.array(values, np.float32)
    full = np.float32(2.0 ** (8 * kind.itemsize - 1))
    return np.asarray(values.astype(np.float32) / full - (kind.kind == "u"))
