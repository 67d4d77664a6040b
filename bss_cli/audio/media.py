"""Reading media files from phones, cameras and call software, with FFmpeg through PyAV."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av

from bss_cli.audio.bwf import Timecode, timecode_of_frames
from bss_cli.audio.decoding import Track, check_silence, open_container, open_track
from bss_cli.core import limits
from bss_cli.core.dsp.blocks import Recording, side_by_side, silence
from bss_cli.core.dsp.resampling import at_rate
from bss_cli.errors import InputError


@dataclass(frozen=True)
class Media:
    """A media file's audio tracks, combined into one recording.

    Time zero is the start of the earliest video or audio track.
    """

    recording: Recording
    encoding: str
    damage: str | None  # "truncated" or "damaged"
    skipped: list[int]  # tracks that are empty or have an unknown codec, counted from 1
    start: float  # seconds of silence inserted because the audio starts after the video
    gaps: list[tuple[float, float]]  # (start, end) in seconds of the gaps in all tracks
    titles: tuple[str, ...]  # for each channel, the title of its track
    timecode: Timecode | None


def open_media(path: Path) -> Media:
    """Open all audio tracks of a container, aligned by their timestamps."""
    with open_container(path) as container:
        streams, kind = container.streams.audio, container.format.name
        known = [k for k, stream in enumerate(streams) if stream.codec_context]
        if not known or len(known) > limits.CHANNELS:
            raise InputError(f"it has {len(known)} audio tracks that can be decoded")
        codecs = {k: streams[k].codec_context.codec.canonical_name for k in known}
        declared = [_declared_seconds(container, stream) for stream in streams]
        pictures, titles = _picture_starts(container), _titles(streams)
        stamp, frame_rate = _stamp(container)
    found = {k: track for k in known if (track := open_track(path, k))}
    if not (tracks := list(found.values())):
        raise InputError("none of its audio can be decoded")

    is_short = any(one.start + _seconds(one) < declared[k] - 0.25 for k, one in found.items())
    is_cut = is_short or (any(track.is_cut for track in tracks) and not _is_piped(path))
    is_cut = _is_cut_mp3(path) if kind == "mp3" else is_cut
    damage = "truncated" if is_cut else "damaged" if any(t.failures for t in tracks) else None
    name = {"mov": "MP4"}.get(kind := kind.split(",")[0], kind)
    encoding = "MP3 MPEG_LAYER_III" if kind == "mp3" else f"{name} {codecs[min(found)]}".upper()

    origin = min([*pictures, *(track.start for track in tracks)])
    delays = [track.start - origin for track in tracks]
    check_silence([max(delays)], max(map(_seconds, tracks)))
    rate = tracks[0].recording.rate
    placed = [_delayed(at_rate(one.recording, rate), one.start - origin) for one in tracks]
    recording = side_by_side(placed, max(one.length for one in placed))
    gaps = {(a + one.start - origin, b + one.start - origin) for one in tracks for a, b in one.gaps}
    skipped = [k + 1 for k in range(len(declared)) if k not in found]
    named = tuple(titles[k] for k, one in found.items() for _ in range(one.recording.channels))
    if timecode := timecode_of_frames(stamp, frame_rate, rate):  # the first video frame's time
        early = round((min(pictures, default=origin) - origin) * rate)
        timecode = replace(timecode, samples=(timecode.samples - early) % timecode.day(rate))
    return Media(recording, encoding, damage, skipped, min(delays), sorted(gaps), named, timecode)


def _stamp(container: Any) -> tuple[str, Fraction]:
    """The file's timecode tag ("" if absent) and its video frame rate (zero if absent)."""
    tagged = (*container.streams, container)
    texts = [
        text for one in tagged for key, text in one.metadata.items() if key.lower() == "timecode"
    ]
    rates = [stream.guessed_rate for stream in container.streams.video if stream.guessed_rate]
    return next(iter(texts), ""), Fraction(next(iter(rates), 0))


def _titles(streams: Any) -> list[str]:
    """Each audio track's title, to serve as a microphone's name.

    Titles that do not tell tracks apart, as in a file with a single track, are returned as "".
    """
    tags = [{key.lower(): text for key, text in one.metadata.items()} for one in streams]
    # MP4 may store a title in "handler_name", a tag that is normally the same for all tracks.
    for key in ("title", "name", "handler_name"):
        if len(set(titles := [own.get(key, "").strip() for own in tags])) > 1:
            return titles
    return [""] * len(tags)


def _seconds(track: Track) -> float:
    return track.recording.length / track.recording.rate


def _delayed(recording: Recording, seconds: float) -> Recording:
    late = round(seconds * recording.rate)
    return replace(
        recording,
        length=late + recording.length,
        blocks=lambda: chain(silence(late, recording.channels), recording.blocks()),
    )


def _picture_starts(container: Any) -> list[float]:
    """The start time of each video track in seconds, ignoring cover art."""
    return [
        float(stream.start_time * stream.time_base)
        for stream in container.streams.video
        if stream.start_time is not None
        and not stream.disposition & av.stream.Disposition.attached_pic
    ]


def _declared_seconds(container: Any, stream: Any) -> float:
    """A track's end in seconds according to the header; 0 if the format only gives an estimate."""
    kind = container.format.name
    if "matroska" in kind:
        if tag := re.fullmatch(
            r"(\d{1,4}):(\d\d):(\d\d\.?\d*)", stream.metadata.get("DURATION", "")
        ):
            return 3600 * float(tag[1]) + 60 * float(tag[2]) + float(tag[3])
        if len(container.streams) != 1:
            return 0.0
        return float((container.duration or 0) / av.time_base)
    is_known = kind.startswith("mov")
    return float(stream.duration * stream.time_base) if is_known and stream.duration else 0.0


def _is_piped(path: Path) -> bool:
    """Whether this is a WAV file that was written to a pipe, so its header has no data size.

    In such a file, a short last packet is not a sign of truncation.
    """
    with path.open("rb") as file:
        return b"data\xff\xff\xff\xff" in file.read(1 << 16)


def _is_cut_mp3(path: Path) -> bool:
    """Whether an MP3 file is shorter than its Xing header says. False if it has no such header."""
    with path.open("rb") as file:
        header = re.search(
            rb"(?:Xing|Info)\0\0\0[\x03\x07\x0f]....(....)", file.read(1 << 22), re.S
        )
    return header is not None and int.from_bytes(header[1]) > path.stat().st_size
