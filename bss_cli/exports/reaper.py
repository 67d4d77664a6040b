"""project.rpp: a REAPER project, which is plain text in nested blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from bss_cli.audio.bwf import Timecode
from bss_cli.core.dsp import Array
from bss_cli.core.text import one_line
from bss_cli.result.report import Result

PROJECT_NAME = "project.rpp"
_FRAME_RATES = {(24, 2): 0, (24, 0): 1, (25, 0): 2, (30, 1): 3, (30, 2): 4, (50, 0): 7, (60, 0): 9}
"""The places in REAPER's menu. After the frames comes 1 for drop-frame, 2 for other slow rates."""
_HIGHEST_GAIN = 2
"""By default REAPER limits envelopes to +6 dB, so any further gain goes into the faders."""


@dataclass(frozen=True)
class Track:
    """A file over the whole length."""

    file: str
    title: str
    envelope: Array | None  # rows of a time and a gain; None mutes the track
    is_loop: bool = False


def write_project(folder: Path, result: Result, seconds: float, tracks: Sequence[Track]) -> None:
    """Write a project with these tracks, and with the turns as regions."""
    rate, timecode, titles = result.input.rate, result.input.timecode, result.titles
    lines = [
        f"SAMPLERATE {rate} 1 0",
        f"PROJOFFS {timecode.seconds(rate) if timecode else 0:.9f} 0 0",
        _time_mode(timecode),
    ]
    for number, turn in enumerate(result.turns or (), start=1):
        title = titles[turn.source]
        # Two markers with one number and the flag 1 are a region.
        lines.append(f"MARKER {number} {turn.start} {_quoted(title)} 1")
        lines.append(f'MARKER {number} {turn.end} "" 1')
    highest = max(one.envelope[:, 1].max() for one in tracks if one.envelope is not None)
    for track in tracks:
        lines += _track(track, seconds, max(highest / _HIGHEST_GAIN, 1))
    text = "\n".join(_block('REAPER_PROJECT 0.1 "6.0" 0', lines))
    (folder / PROJECT_NAME).write_text(f"{text}\n", "utf-8", newline="\n")


def _time_mode(timecode: Timecode | None) -> str:
    """The ruler: timecode if the frame rate is known, else minutes and seconds, and never bars."""
    if not (timecode and timecode.frame_rate):
        return "TIMEMODE 0 5 -1 30 0"
    frames = Fraction(timecode.frame_rate)
    slow = 0 if frames.denominator == 1 else 1 if timecode.drop_frame else 2
    return f"TIMEMODE 5 {_FRAME_RATES.get((round(frames), slow), 5)} -1 {round(frames)} {slow}"


def _track(track: Track, seconds: float, fader: float) -> list[str]:
    name, kind = f"NAME {_quoted(track.title)}", "FLAC" if track.file.endswith(".flac") else "WAVE"
    source = _block(f"SOURCE {kind}", [f"FILE {_quoted(track.file)}"])
    place = ["POSITION 0", f"LENGTH {seconds:.9f}", f"LOOP {int(track.is_loop)}"]
    lines = [name, f"VOLPAN {fader:.6g} 0 -1 -1 1", f"MUTESOLO {int(track.envelope is None)} 0 0"]
    if track.envelope is not None:
        points = (f"PT {time:.3f} {gain / fader:.5g} 0" for time, gain in _corners(track.envelope))
        lines += _block("VOLENV2", ["ACT 1 -1", "VIS 1 1 1", "ARM 0", "DEFSHAPE 0 -1 -1", *points])
    return _block("TRACK", [*lines, *_block("ITEM", [*place, name, *source])])


def _corners(envelope: Array) -> Array:
    """Evenly spaced points (point, 2), less those that lie on a straight line."""
    gains = envelope[:, 1]
    is_corner = np.abs(np.diff(gains, 2)) > 1e-3 * gains[1:-1] + 1e-5 * gains.max()
    return np.asarray(envelope[np.r_[True, is_corner, True][: len(gains)]])


def _block(head: str, lines: list[str]) -> list[str]:
    return [f"<{head}", *(f"  {line}" for line in lines), ">"]


def _quoted(text: str) -> str:
    """The format has three kinds of quotes and no escapes. Text with all three loses one."""
    text = one_line(text)
    quote = next((mark for mark in "\"'" if mark not in text), "`")
    return quote + text.replace(quote, "'") + quote
