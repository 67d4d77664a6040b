"""timeline.otio: an OpenTimelineIO timeline."""

from fractions import Fraction
from pathlib import Path

from opentimelineio import core, opentime, schema

from bss_cli.core.text import one_line
from bss_cli.result.report import Result

TIMELINE_NAME = "timeline.otio"
_FRAME_RATE = 25
"""The default video frame rate. Editors reject a timeline that has none."""
_COLOURS = ("BLUE", "ORANGE", "GREEN", "PURPLE", "CYAN", "RED", "YELLOW", "PINK")


def write_timeline(folder: Path, result: Result, seconds: float) -> None:
    """Write a timeline with one audio track per source, and one for any music.

    Each source's turns become markers on its clip.
    """
    timecode = result.input.timecode
    start = timecode.seconds(result.input.rate) if timecode else 0
    # Video editors take the timeline's frame rate from the rate stored in its time values.
    rate = float(Fraction((timecode and timecode.frame_rate) or _FRAME_RATE))

    def time(seconds: float) -> opentime.RationalTime:
        return opentime.RationalTime(seconds * rate, rate)

    timeline = schema.Timeline(one_line(result.name), global_start_time=time(start))
    tracks = [(x.file, title) for x, title in zip(result.sources, result.titles, strict=True)]
    tracks += [(result.music.file, "music")] if result.music else []
    for n, (file, title) in enumerate(tracks):
        # A clip's times count from the start timecode of its file. FLAC files store no timecode, so
        # their clips start at 0.
        origin, name = start if file.endswith(".wav") else 0, one_line(title)
        whole = opentime.TimeRange(time(origin), time(seconds))
        # Use the bare file name. DaVinci Resolve refuses file:// URLs, and looks in the timeline's
        # folder for a file with the clip's name.
        media = schema.ExternalReference(file, whole)
        media.name = file
        clip = schema.Clip(file, media, whole)
        for turn in result.turns or ():
            if turn.source == n:
                length = turn.end - turn.start
                span = opentime.TimeRange(time(origin + turn.start), time(length))
                colour = getattr(schema.MarkerColor, _COLOURS[n % len(_COLOURS)])
                clip.markers.append(schema.Marker(name, span, colour))
        timeline.tracks.append(schema.Track(name, [clip], kind=schema.TrackKind.Audio))
    text = core.serialize_json_to_string(timeline)
    (folder / TIMELINE_NAME).write_text(f"{text}\n", "utf-8", newline="\n")
