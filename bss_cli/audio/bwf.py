"""Broadcast WAV (BWF): the timecode in `bext` (EBU Tech 3285), the frame rate and names in iXML."""

import re
import struct
from dataclasses import dataclass
from html import escape, unescape
from pathlib import Path

from bss_cli.audio.riff import metadata

DAY_SECONDS = 86_400
_BEXT = struct.Struct("<320x10s8sQ")
"""The date and the time of the recording, and its time reference."""


@dataclass(frozen=True)
class Timecode:
    """A recording's place in time."""

    samples: int  # since midnight, of the first sample
    frame_rate: str | None = None  # as iXML writes it, like 25/1 or 30000/1001
    drop_frame: bool = False
    recorded: str | None = None  # like 2026-05-31 14:03:00


def read_timecode(path: Path, rate: int) -> Timecode | None:
    """The timecode of a file with this sample rate, if it has one."""
    bext, ixml, recorded = metadata(path, b"bext"), _ixml(path), None
    high, low, own_rate = (
        _number(ixml, f"TIMESTAMP_{name}")
        for name in ("SAMPLES_SINCE_MIDNIGHT_HI", "SAMPLES_SINCE_MIDNIGHT_LO", "SAMPLE_RATE")
    )
    if len(bext) >= _BEXT.size:
        date, time, samples = _BEXT.unpack_from(bext)
        # The standard allows any separators.
        if found := re.fullmatch(rb"(\d{4}).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)", date + time):
            recorded = (b"%b-%b-%b %b:%b:%b" % found.groups()).decode()
    elif low is not None:
        samples = (((high or 0) << 32) + low) * rate // (own_rate or rate)
    else:
        return None
    frames = re.fullmatch(r"[1-9]\d{0,5}(/[1-9]\d{0,4}|\.\d{1,6})?", _field(ixml, "TIMECODE_RATE"))
    drops = _field(ixml, "TIMECODE_FLAG") == "DF"
    return Timecode(samples % (1 << 63), frames[0] if frames else None, drops, recorded)


def track_names(path: Path, channels: int) -> tuple[str, ...]:
    """Each channel's name in iXML; empty where it has none."""
    # CHANNEL_INDEX is the recorder's input, which need not be the channel of the file.
    names = {
        _number(track, "INTERLEAVE_INDEX") or number: _field(track, "NAME")
        for number, track in enumerate(_ixml(path).split("<TRACK>")[1:], start=1)
    }
    return tuple(names.get(number, "") for number in range(1, channels + 1))


def ixml_for(name: str, timecode: Timecode | None, rate: int) -> bytes:
    """The iXML of a mono file. The name must be free of control codes."""
    speed: dict[str, object] = {}
    if timecode:
        if timecode.frame_rate:
            speed["TIMECODE_RATE"] = timecode.frame_rate
            speed["TIMECODE_FLAG"] = "DF" if timecode.drop_frame else "NDF"
        speed["FILE_SAMPLE_RATE"] = speed["TIMESTAMP_SAMPLE_RATE"] = rate
        speed["TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI"] = timecode.samples >> 32
        speed["TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"] = timecode.samples & 0xFFFF_FFFF
    track = {"CHANNEL_INDEX": 1, "INTERLEAVE_INDEX": 1, "NAME": escape(name, quote=False)}
    parts: dict[str, object] = {"IXML_VERSION": "2.10"}
    parts |= {"SPEED": speed} if speed else {}
    parts |= {"TRACK_LIST": {"TRACK_COUNT": 1, "TRACK": track}} if name else {}
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_elements({"BWFXML": parts})}\n'.encode()


def _elements(content: object) -> str:
    if not isinstance(content, dict):
        return str(content)
    return "".join(f"<{tag}>{_elements(inner)}</{tag}>" for tag, inner in content.items())


def _ixml(path: Path) -> str:
    data = metadata(path, b"iXML")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _field(xml: str, tag: str) -> str:
    """An element's text. Recorders leave a bare & in names, which an XML parser would refuse."""
    text = xml.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0].strip()
    if text.startswith("<![CDATA["):
        return text.removeprefix("<![CDATA[").removesuffix("]]>")
    return re.sub(r"&#?\w{1,8};", lambda entity: unescape(entity[0]), text)


def _number(xml: str, tag: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,10}", text := _field(xml, tag)) else None
