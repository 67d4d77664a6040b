"""Broadcast WAV (BWF): the timecode in `bext` (EBU Tech 3285), the frame rate and names in iXML."""

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from html import escape, unescape
from pathlib import Path

from bss_cli.audio.riff import metadata
from bss_cli.core.text import one_line

_BEXT = struct.Struct("<256s64x10s8sQ")
"""The `bext` fields that are read: description, date, time of day and time reference."""
_SLATE = ("PROJECT", "SCENE", "TAKE", "TAPE")


@dataclass(frozen=True)
class Timecode:
    """The time of day at which a recording starts, with its video frame rate."""

    samples: int  # the start time, in samples since midnight
    frame_rate: str | None = None  # as iXML writes it, like 25/1 or 30000/1001
    drop_frame: bool = False
    recorded: str | None = None  # the date and time of recording, like 2026-05-31 14:03:00
    # The rate that `samples` is counted at, if not the file's rate: e.g. 48048 Hz for pull-up.
    stamp_rate: int | None = None

    def seconds(self, rate: int) -> float:
        """The start time in seconds since midnight, for a file of this sample rate."""
        return self.samples / (self.stamp_rate or rate)

    def day(self, rate: int) -> int:
        """The number of samples after which the timecode wraps around to 00:00:00.

        Non-drop-frame timecode at 23.976 or 29.97 fps runs 0.1% slow, so its day is longer.
        """
        is_slow = Fraction(self.frame_rate or 1).denominator > 1 and not self.drop_frame
        return round(86_400 * (self.stamp_rate or rate) * (1.001 if is_slow else 1))


def read_timecode(path: Path, rate: int) -> Timecode | None:
    """The timecode of a file with this sample rate, if it has one."""
    bext, ixml, recorded = metadata(path, b"bext"), _ixml(path), None
    high, low, own_rate = (
        _number(ixml, f"TIMESTAMP_{name}")
        for name in ("SAMPLES_SINCE_MIDNIGHT_HI", "SAMPLES_SINCE_MIDNIGHT_LO", "SAMPLE_RATE")
    )
    stamp_rate = own_rate if own_rate and 0 < abs(own_rate / rate - 1) < 0.002 else None
    if len(bext) >= _BEXT.size:
        _, date, time, samples = _BEXT.unpack_from(bext)
        # The standard allows any separators.
        if found := re.fullmatch(rb"(\d{4}).(\d\d).(\d\d)(\d\d).(\d\d).(\d\d)", date + time):
            recorded = (b"%b-%b-%b %b:%b:%b" % found.groups()).decode()
    elif low is not None:
        samples = (((high or 0) << 32) + low) * (stamp_rate or rate) // (own_rate or rate)
    else:
        return None
    frames = re.fullmatch(r"[1-9]\d{0,5}(/[1-9]\d{0,4}|\.\d{1,6})?", _field(ixml, "TIMECODE_RATE"))
    drops = _field(ixml, "TIMECODE_FLAG") == "DF"
    return Timecode(samples % (1 << 63), frames[0] if frames else None, drops, recorded, stamp_rate)


def timecode_of_frames(text: str, frame_rate: Fraction, rate: int) -> Timecode | None:
    """Parse a video timecode like 01:00:00:00, for audio of sample rate `rate`.

    A semicolon before the frame number marks drop-frame timecode.
    """
    if not (parts := re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})", text)) or frame_rate < 1:
        return None
    minutes, nominal, drops = 60 * int(parts[1]) + int(parts[2]), round(frame_rate), parts[4] != ":"
    frames = (60 * minutes + int(parts[3])) * nominal + int(parts[5])
    frames -= drops * nominal // 15 * (minutes - minutes // 10)
    written = f"{frame_rate.numerator}/{frame_rate.denominator}"
    return Timecode(round(frames / frame_rate * rate), written, drops)


def track_names(path: Path, channels: int) -> tuple[str, ...]:
    """Each channel's name, from the iXML chunk or else the `bext` description; "" if unnamed."""
    # iXML's INTERLEAVE_INDEX gives a track's channel in the file. Its CHANNEL_INDEX is not used,
    # since that numbers the recorder's inputs.
    names = {
        _number(track, "INTERLEAVE_INDEX") or number: _field(track, "NAME")
        for number, track in enumerate(_ixml(path).split("<TRACK>")[1:], start=1)
    }
    # The description names tracks in lines like sTRK3=Boom. These numbers are recorder inputs, not
    # file channels, so the names are used only if there is exactly one per channel.
    listed = [name for key, name in _description(path).items() if re.fullmatch(r"TRK\d+", key)]
    if not any(names.values()) and len(listed) == channels:
        return tuple(listed)
    return tuple(names.get(number, "") for number in range(1, channels + 1))


def read_slate(path: Path) -> dict[str, str]:
    """Read the slate: whichever of project, scene, take and tape the file's metadata gives."""
    ixml, described = _ixml(path), _description(path)
    slate = {key.lower(): _field(ixml, key) or described.get(key) for key in _SLATE}
    return {key: one_line(text) for key, text in slate.items() if text}


def _description(path: Path) -> dict[str, str]:
    """Parse the lines of the `bext` chunk's description: sSCENE=12 gives {"SCENE": "12"}.

    The lower-case letter before the key depends on the recorder's maker, and is dropped.
    """
    text = _decoded(metadata(path, b"bext")[:256].partition(b"\0")[0])
    return {key: value.strip() for key, value in re.findall(r"(?m)^[a-z]?([A-Z]+\d*)=(.*)", text)}


def ixml_for(name: str, timecode: Timecode | None, slate: Mapping[str, str], rate: int) -> bytes:
    """Build the iXML metadata chunk of a mono file. The track `name` must have no control codes."""
    speed: dict[str, object] = {}
    if timecode:
        if timecode.frame_rate:
            speed["TIMECODE_RATE"] = timecode.frame_rate
            speed["TIMECODE_FLAG"] = "DF" if timecode.drop_frame else "NDF"
        speed["FILE_SAMPLE_RATE"] = rate
        speed["TIMESTAMP_SAMPLE_RATE"] = timecode.stamp_rate or rate
        speed["TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI"] = timecode.samples >> 32
        speed["TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO"] = timecode.samples & 0xFFFF_FFFF
    track = {"CHANNEL_INDEX": 1, "INTERLEAVE_INDEX": 1, "NAME": escape(name, quote=False)}
    parts: dict[str, object] = {"IXML_VERSION": "2.10"}
    parts |= {
        key: escape(slate[key.lower()], quote=False) for key in _SLATE if key.lower() in slate
    }
    parts |= {"SPEED": speed} if speed else {}
    parts |= {"TRACK_LIST": {"TRACK_COUNT": 1, "TRACK": track}} if name else {}
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{_elements({"BWFXML": parts})}\n'.encode()


def _elements(content: object) -> str:
    if not isinstance(content, dict):
        return str(content)
    return "".join(f"<{tag}>{_elements(inner)}</{tag}>" for tag, inner in content.items())


def _ixml(path: Path) -> str:
    return _decoded(metadata(path, b"iXML"))


def _decoded(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _field(xml: str, tag: str) -> str:
    """The text of the first `tag` element in `xml`.

    No XML parser is used, since recorders write invalid XML, such as a bare & in a name.
    """
    text = xml.partition(f"<{tag}>")[2].partition(f"</{tag}>")[0].strip()
    if text.startswith("<![CDATA["):
        return text.removeprefix("<![CDATA[").removesuffix("]]>")
    return re.sub(r"&#?\w{1,8};", lambda entity: unescape(entity[0]), text)


def _number(xml: str, tag: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,10}", text := _field(xml, tag)) else None
