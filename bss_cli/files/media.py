"""What phones, cameras and call software save, decoded by FFmpeg's libraries through PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NoReturn

import av
import numpy as np

from bss_cli import limits
from bss_cli.dsp import Array
from bss_cli.dsp.blocks import Recording, side_by_side, silence
from bss_cli.dsp.resampling import at_rate
from bss_cli.errors import InputError

_FORMATS = "mov,matroska,ogg,mp3,aac,flac,wav,w64,caf,aiff,au,asf,avi,mpegts,amr,wv,ac3,eac3"
"""None of these is a playlist, which could name another file or a URL."""
_KEPT_SAMPLES = 1 << 24
"""A track of this many, over all channels, is decoded once and kept."""
_LATEST_START_SECONDS = 3600


@dataclass(frozen=True)
class Media:
    """A container's audio tracks side by side."""

    recording: Recording
    encoding: str
    damage: str | None  # "truncated" or "damaged"
    skipped: list[int]  # the tracks that no decoder knows, counted from 1


@dataclass(frozen=True)
class _Track:
    recording: Recording
    start: float  # seconds
    failures: int  # packets that could not be decoded
    is_cut: bool  # whether the file ends inside a packet


def open_media(path: Path) -> Media:
    """Decode a file once, since nothing else tells its length for sure."""
    with _container(path) as container:
        streams = container.streams.audio
        known = [k for k, stream in enumerate(streams) if stream.codec_context]
        if not known or len(known) > limits.CHANNELS:
            raise InputError(f"it has {len(known)} audio tracks that can be decoded")
        kind, codec = container.format.name, streams[known[0]].codec_context.codec.canonical_name
        declared = [_declared_seconds(container, streams[k]) for k in known]
        skipped = [k + 1 for k in range(len(streams)) if k not in known]
    tracks = [_open_track(path, k) for k in known]

    is_short = any(
        track.start + track.recording.length / track.recording.rate < seconds - 0.25
        for track, seconds in zip(tracks, declared, strict=True)
    )
    is_cut = is_short or (any(track.is_cut for track in tracks) and not _is_piped(path))
    is_cut = _is_cut_mp3(path) if kind == "mp3" else is_cut
    # Between joined MP3 files lie their tags, which are no audio and no loss.
    is_damaged = kind != "mp3" and any(track.failures for track in tracks)
    damage = "truncated" if is_cut else "damaged" if is_damaged else None
    name = {"mov": "MP4"}.get(kind := kind.split(",")[0], kind)
    encoding = "MP3 MPEG_LAYER_III" if kind == "mp3" else f"{name} {codec}".upper()
    return Media(_together(tracks), encoding, damage, skipped)


@contextmanager
def _container(path: Path) -> Iterator[Any]:
    def refuse(name: str, *_: object) -> NoReturn:
        raise InputError("it refers to other files")

    options = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
    try:
        with (
            path.open("rb") as file,
            av.open(
                file, "r", container_options=options, io_open=refuse, metadata_errors="replace"
            ) as container,
        ):
            yield container
    except (av.FFmpegError, OSError) as error:
        raise InputError((error.strerror or "it is damaged").rstrip(".")) from None


def _declared_seconds(container: Any, stream: Any) -> float:
    """When a track ends by its header; 0 where the container only estimates that."""
    kind = container.format.name
    if "matroska" in kind:
        if tag := re.fullmatch(
            r"(\d{1,4}):(\d\d):(\d\d\.?\d*)", stream.metadata.get("DURATION", "")
        ):
            return 3600 * float(tag[1]) + 60 * float(tag[2]) + float(tag[3])
        return float((container.duration or 0) / av.time_base * (len(container.streams) == 1))
    is_known = kind.startswith("mov")
    return float(stream.duration * stream.time_base) if is_known and stream.duration else 0.0


def _is_piped(path: Path) -> bool:
    """Whether the header leaves the size open, so that the last packet may be short."""
    with path.open("rb") as file:
        return b"data\xff\xff\xff\xff" in file.read(1 << 16)


def _is_cut_mp3(path: Path) -> bool:
    """Whether a Xing header counts more bytes than there are. Without one, nothing tells."""
    with path.open("rb") as file:
        header = re.search(
            rb"(?:Xing|Info)\0\0\0[\x03\x07\x0f]....(....)", file.read(1 << 22), re.S
        )
    return header is not None and int.from_bytes(header[1]) > path.stat().st_size


def _frames(path: Path, track: int) -> Iterator[Any]:
    """A track's frames; in their stead, each packet that is cut or cannot be decoded."""
    with _container(path) as container:
        packets = container.demux(container.streams.audio[track])
        while True:
            try:
                packet = next(packets)
            except (StopIteration, av.FFmpegError, IndexError):  # IndexError: a stream came late
                return
            try:
                yield from packet.decode()
                if packet.is_corrupt:
                    yield packet
            except av.FFmpegError:
                yield packet


def _samples(frame: Any) -> Array:
    """A frame as float32 (sample, channel), at the scale that ffmpeg gives it."""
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


def _open_track(path: Path, track: int) -> _Track:
    kept: list[Array] = []
    first, length, failures, is_cut = None, 0, 0, False
    for frame in _frames(path, track):
        if isinstance(frame, av.Packet):
            failures, is_cut = failures + (not frame.is_corrupt), frame.is_corrupt
            continue
        first = first or frame
        rate, channels = first.sample_rate, first.layout.nb_channels
        if (frame.sample_rate, frame.layout.nb_channels) != (rate, channels):
            raise InputError(
                f"at {length / rate:.2f} s it changes from {channels} channels at {rate} Hz to "
                f"{frame.layout.nb_channels} at {frame.sample_rate} Hz"
            )
        length += frame.samples
        if length * channels <= _KEPT_SAMPLES:
            kept.append(_samples(frame))
    if first is None:
        raise InputError("none of its audio can be decoded")
    whole = [np.concatenate(kept)] if length * channels <= _KEPT_SAMPLES else []
    del kept

    def blocks() -> Iterator[Array]:
        frames = (one for one in _frames(path, track) if not isinstance(one, av.Packet))
        return iter(whole) if whole else map(_samples, frames)

    return _Track(Recording(rate, channels, length, blocks), first.time or 0.0, failures, is_cut)


def _together(tracks: list[_Track]) -> Recording:
    """At the first one's rate, each where the container's clock puts it."""
    if len(tracks) == 1:
        return tracks[0].recording
    rate, earliest = tracks[0].recording.rate, min(track.start for track in tracks)

    def placed(track: _Track) -> Recording:
        own = at_rate(track.recording, rate)
        late = round(min(track.start - earliest, _LATEST_START_SECONDS) * rate)
        return replace(
            own,
            length=late + own.length,
            blocks=lambda: chain(silence(late, own.channels), own.blocks()),
        )

    recordings = list(map(placed, tracks))
    return side_by_side(recordings, max(one.length for one in recordings))
