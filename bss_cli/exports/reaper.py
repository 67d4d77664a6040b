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
"""Indices in REAPER's frame rate menu, keyed by (rounded frame rate, flag).

The flag is 0 for an integer rate, 1 for drop-frame, and 2 for other fractional rates.
"""
_HIGHEST_GAIN = 2
"""By default REAPER limits envelopes to +6 dB, so any further gain goes into the faders."""


@dataclass(frozen=True)
class Track:
    """A REAPER track, which plays one audio file for the whole length of the project."""

    file: str
    title: str
    envelope: Array | None  # rows of (time, gain); None mutes the track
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
        # REAPER stores a region as two markers with the same number and the flag 1.
        lines.append(f"MARKER {number} {turn.start} {_quoted(title)} 1")
        lines.append(f'MARKER {number} {turn.end} "" 1')
    highest = max(one.envelope[:, 1].max() for one in tracks if one.envelope is not None)
    for track in tracks:
        lines += _track(track, seconds, max(highest / _HIGHEST_GAIN, 1))
    text = "\n".join(_block('REAPER_PROJECT 0.1 "6.0" 0', lines))
    (folder / PROJECT_NAME).write_text(f"{text}\n", "utf-8", newline="\n")


def _time_mode(timecode: Timecode | None) -> str:
    """Set the ruler to timecode if the frame rate is known, or else to minutes and seconds."""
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
    """Drop the points of a gain envelope that lie on a straight line between their neighbours.

    `envelope` has rows of (time, gain), evenly spaced in time.
    """
    gains = envelope[:, 1]
    is_corner = np.abs(np.diff(gains, 2)) > 1e-3 * gains[1:-1] + 1e-5 * gains.max()
    return np.asarray(envelope[np.r_[True, is_corner, True][: len(gains)]])


def _block(head: str, lines: list[str]) -> list[str]:
    return [f"<{head}", *(f"  {line}" for line in lines), ">"]


def _quoted(text: str) -> str:
    """Quote text for the project file, which has three quote characters and no escapes.

    If the text contains all three, its backticks are replaced by apostrophes.
    """
    text = one_line(text)
    quote = next((mark for mark in "\"'" if mark not in text), "`")
    return quote + text.replace(quote, "'") + quote
